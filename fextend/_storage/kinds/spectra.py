"""Modes and growth rates in a file."""

from collections.abc import Mapping
from typing import Any

from fextend._results.spectra import Modes, Stability
from fextend._storage.kind import Kind
from fextend._storage.reading import Reader, text, whole
from fextend._storage.writing import Writer


def write_modes(result: Modes, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    return {"modes": writer.places(result), "name": result.name, "message": result.message}


def read_modes(body: Mapping[str, Any], reader: Reader) -> Modes:
    """Undo ``write_modes``."""
    items, name = reader.solutions(body["modes"]), text(body["name"])
    if not all(name in mode._free and name in mode.parameter_errors for mode in items):
        raise ValueError("a mode has no eigenvalue")
    return Modes(_items=items, name=name, message=text(body["message"]))


def write_stability(result: Stability, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    return {
        "modes": write_modes(result.modes, writer),
        "unstable": result.unstable,
        "signs": list(result._signs),
        "message": result.message,
    }


def read_stability(body: Mapping[str, Any], reader: Reader) -> Stability:
    """Undo ``write_stability``."""
    modes, signs = read_modes(body["modes"], reader), [whole(s, -1) for s in body["signs"]]
    if len(signs) != len(modes) or max(signs, default=0) > 1:
        raise ValueError("the signs do not match the modes")
    return Stability(
        modes=modes,
        unstable=None if body["unstable"] is None else whole(body["unstable"]),
        message=text(body["message"]),
        _signs=tuple(signs),
    )


KINDS = {
    "modes": Kind(Modes, write_modes, read_modes),
    "stability": Kind(Stability, write_stability, read_stability),
}
