"""The public names of this part."""

__all__: list[str] = []
