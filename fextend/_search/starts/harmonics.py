"""Starts by harmonic balance: each mode of the equations, at a height where their terms cancel.

Where nonlinear terms outgrow linear ones, each mode has a solution, and shorter waves balance at
far greater heights. Random starts are all of about one height, so they reach only the first few.
"""

import numpy as np

from fextend._clock import checkpoint
from fextend._refine.conversion import sign_changes
from fextend._search.starts.shapes import EXTRA_WAVES, Shapes
from fextend._search.starts.variations import FACTORS, ray
from fextend._types import Array, finite

# The modes come from a dense eigenproblem, which is too dear past so many coefficients.
MOST_COEFFICIENTS = 700
# So many counts of zeros, each at a greater height, are the start of a sequence.
LEVELS = 3
# Values below this share of a function's height have no sign worth counting.
RIPPLE = 1e-3


def harmonics(shapes: Shapes) -> list[Array]:
    """Return starts around the solution that is nearest the base, or else around the base."""
    if shapes.system.space.size > MOST_COEFFICIENTS:
        return []
    origin, heights = _origin(shapes), shapes.system.scales[: len(shapes.base)]
    starts = _balanced_modes(shapes, origin, heights)
    if not starts or len(heights) == 1:
        return starts
    # A mode's proportions depend on the heights assumed, so those move halfway towards them.
    found = np.abs(shapes.unpack(starts[0] - origin)[0]).max(axis=1)
    return _balanced_modes(shapes, origin, np.sqrt(heights * np.maximum(heights, found)))


def is_still_rising(shapes: Shapes) -> bool:
    """Whether the most wavy solutions grow with their zeros, and the harmonics go on doing so."""
    origin = _origin(shapes)
    known = sorted(_zeros_and_height(shapes, z - origin) for z in shapes.points)
    tallest = [(zeros, height) for zeros, height in dict(known).items() if height][-LEVELS:]
    if len(tallest) < LEVELS or not _rises(tallest):
        return False
    balanced = sorted(_zeros_and_height(shapes, z - origin) for z in harmonics(shapes))
    lowest = sorted(each for each in dict(balanced[::-1]).items() if each[0] >= tallest[0][0])
    return _rises(lowest) and sum(zeros > tallest[-1][0] for zeros, _ in lowest) >= LEVELS - 1


def _rises(levels: list[tuple[int, float]]) -> bool:
    return bool(np.all(np.diff([height for _, height in levels]) > 0))


def _origin(shapes: Shapes) -> Array:
    base = shapes.coarse.base
    return min(shapes.points, key=lambda z: float(np.linalg.norm(z - base)), default=base)


def _zeros_and_height(shapes: Shapes, change: Array) -> tuple[int, float]:
    """Return the most zeros of any function, less ripples in a tail, and the greatest height."""
    values = shapes.unpack(change)[0] / shapes.system.scales[: len(shapes.base), None]
    heights = np.abs(values).max(axis=1)
    floors = RIPPLE * np.maximum(heights, RIPPLE * heights.max())
    return max(map(sign_changes, values, floors)), float(heights.max())


def _balanced_modes(shapes: Shapes, origin: Array, heights: Array) -> list[Array]:
    system, starts = shapes.system, []
    linear, at_origin = system.jacobian(origin).dense(), finite(system.residual(origin))
    for mode in _modes(shapes, origin, linear, heights):
        checkpoint()
        for direction in (mode, -mode):
            points = ray(shapes, origin, direction)
            stiffness = (system.residual(points) - at_origin) @ (linear @ direction) / FACTORS
            before, after = stiffness[:-1], stiffness[1:]
            for k in np.flatnonzero((before > 0) & (after < 0))[:1]:
                share = before[k] / (before[k] - after[k])
                starts.append(points[k] + np.sqrt(share) * (points[k + 1] - points[k]))
    return starts


def _modes(shapes: Shapes, origin: Array, linear: Array, heights: Array) -> list[Array]:
    """Return the longest waves on which the nonlinear terms act as the linear ones do.

    They solve (K − J)v = μKv, with J the Jacobian at the origin and K that at some heights above
    it. So they meet every linear equation and condition, however the unknowns are scaled.
    """
    values, scalars = shapes.unpack(origin)
    tilt = 1 + shapes.t / 8  # On a constant, terms in the slope would vanish.
    lifted = shapes.system.jacobian(shapes.pack(values + heights[:, None] * tilt, scalars)).dense()
    try:
        gains, vectors = np.linalg.eig(np.linalg.lstsq(lifted, lifted - linear, rcond=None)[0])
    except np.linalg.LinAlgError:
        return []
    modes = np.where(gains.imag < 0, vectors.imag, vectors.real).T
    seen = max((_zeros_and_height(shapes, z - origin)[0] for z in shapes.points), default=0)
    waves = min(seen + EXTRA_WAVES, shapes.waves)
    longest = modes[np.argsort(-np.abs(gains))[: waves * len(heights)]]
    return [mode for mode in longest if _zeros_and_height(shapes, mode)[0] <= waves]
