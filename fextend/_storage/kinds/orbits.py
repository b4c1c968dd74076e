"""Orbits and equilibria in a file.

The kind "orbits" has the keys of "solutions". The variant "orbit" adds these to a solution:
``period`` (null for an equilibrium) and ``period_error``; the blocks ``multipliers``,
``multiplier_errors`` and ``eigenvalues``; ``criticality``; and ``form``, which is the cycles, row
and phase of the BVP that it solves.
"""

import math
from collections.abc import Mapping
from typing import Any

from fextend._results.orbit import Form, Orbit, Orbits
from fextend._storage.kind import Kind, Variant
from fextend._storage.kinds import solutions
from fextend._storage.reading import Reader, listed, size, text, whole
from fextend._storage.writing import Writer, real


def write_orbit(orbit: Orbit, writer: Writer) -> dict[str, Any]:
    """Return what an orbit adds to a solution's record."""
    cycles, row, phase = orbit._form
    return {
        "period": None if orbit.period is None else real(orbit.period),
        "period_error": real(orbit.period_error),
        "multipliers": writer.block(orbit.multipliers),
        "multiplier_errors": writer.block(orbit.multiplier_errors),
        "eigenvalues": writer.block(orbit.eigenvalues),
        "criticality": orbit.criticality,
        "form": [int(cycles), int(row), real(phase)],
    }


def read_orbit(record: Mapping[str, Any], reader: Reader) -> dict[str, Any]:
    """Undo ``write_orbit``."""
    period, criticality = record["period"], record["criticality"]
    cycles, row, phase = listed(record["form"])
    arrays = {
        k: reader.block(record[k]) for k in ("multipliers", "multiplier_errors", "eigenvalues")
    }
    if (
        (period is None) != (cycles == 0)
        or not (period is None or 0 < float(period) < math.inf)
        or any(array.ndim != 1 for array in arrays.values())
        or len(arrays["multipliers"]) != len(arrays["multiplier_errors"])
    ):
        raise ValueError("the parts of an orbit do not match")
    return {
        "period": None if period is None else float(period),
        "period_error": size(record["period_error"]),
        "criticality": None if criticality is None else text(criticality),
        "_form": Form(whole(cycles), whole(row), float(phase)),
        **arrays,
    }


def read(body: Mapping[str, Any], reader: Reader) -> Orbits:
    """Read a search's result, all of which must be orbits or equilibria."""
    plain = solutions.read(body, reader)
    if not all(isinstance(solution, Orbit) for solution in plain):
        raise ValueError("a solution among orbits has no period")
    return Orbits(**vars(plain))


KINDS = {"orbits": Kind(Orbits, solutions.write, read)}
VARIANTS = {"orbit": Variant(Orbit, write_orbit, read_orbit)}
