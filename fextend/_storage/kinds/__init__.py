"""A module for each kind of result, with its ``write`` and ``read``."""
