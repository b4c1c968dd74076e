"""All that the modules of ``kinds`` declare."""

import importlib
import pkgutil
from typing import Any

from fextend._storage import kinds
from fextend._storage.kind import Kind, Variant


def _declared(table: str) -> dict[str, Any]:
    names = (found.name for found in pkgutil.iter_modules(kinds.__path__, f"{kinds.__name__}."))
    tables = (getattr(importlib.import_module(name), table, {}) for name in names)
    return {key: entry for each in tables for key, entry in each.items()}


KINDS: dict[str, Kind] = _declared("KINDS")
VARIANTS: dict[str, Variant] = _declared("VARIANTS")


def kind_of(result: object) -> str:
    """Return the key of a result's own class, or else of its nearest base."""
    keys = {kind.cls: key for key, kind in KINDS.items()}
    for cls in type(result).__mro__:
        if cls in keys:
            return keys[cls]
    *others, last = sorted(cls.__name__ for cls in keys)
    raise TypeError(
        f"Only a {', '.join(others)} or {last} can be saved, not {type(result).__name__}. "
        "Save the result that it came from."
    )
