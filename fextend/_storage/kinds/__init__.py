"""A module for each part's results. It lists them in ``KINDS``, and any ``VARIANTS`` too."""
