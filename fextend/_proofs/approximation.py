"""Good trial data for the existence test: nodes, states and a box.

Any choice is sound, provided that the series given to ``linearised`` are the steps from its states.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fextend._proofs.balls import Ball, join
from fextend._proofs.batches import counters
from fextend._proofs.existence import ORDER, Enclosure, linearised, newton_test
from fextend._proofs.first_order import FirstOrder
from fextend._proofs.flow import Ode, step
from fextend._proofs.formulas import Formula, enclose
from fextend._proofs.reading import Piece, X
from fextend._proofs.taylor import with_identity
from fextend._results.piecewise import Piecewise
from fextend._types import EPSILON, Array

# What a segment's remainder may be, relative to each state's size: for values, and for Jacobians.
VALUE_REMAINDER, JACOBIAN_REMAINDER = EPSILON / 2, 1e-9
FIRST_SEGMENTS, MOST_PARTS = 8, 8
# Segments times the entries of their Jacobians, which bounds the memory near 300 MB.
MOST_ENTRIES = 300_000
# A segment this much shorter than its distance from 0, or than the domain, has met a singularity.
SHORTEST = 2.0**-44
NEWTON_STEPS = 12
# After a Newton step this small, relative to the states, a further one would gain nothing.
CONVERGED = 1e-10


class Unproved(Exception):
    """Why a solution could not be proved to exist, in a clause."""


def all_states(
    system: FirstOrder, pieces: Sequence[Piece], curves: Piecewise, free: Array
) -> Piecewise:
    """Return each state of the system, from the user's unknowns and free parameters."""
    points = np.array([enclose(piece.right).mid for piece in pieces[:-1]])
    edges = np.union1d(curves.edges, points)
    z = chebyshev.chebpts1(curves.series.shape[2] + 16)
    half = np.diff(edges)[:, None] / 2
    x, fit = edges[:-1, None] + half * (z + 1), np.linalg.inv(chebyshev.chebvander(z, len(z) - 1)).T

    @cache
    def series_of(key: Any) -> Piecewise:
        if key[0] != "jet":
            value = free[key[1]] if key[0] == "free" else series_of(key[2])(enclose(key[1]).mid)
            return Piecewise(edges[[0, -1]], np.reshape(value, (1, 1, 1)))
        _, i, order = key
        if order or i < len(curves.series):
            return (series_of(("jet", i, 0)) if order else curves.select(slice(i, i + 1))).diff(
                order
            )
        added = [piece.added[i - len(curves.series)] for piece in pieces]
        place = points.searchsorted(edges[:-1], "right")
        values = np.zeros(x.shape)
        for p, (_, formula) in enumerate(added):
            values[place == p] = np.broadcast_to(on_grid(formula), x.shape)[place == p]
        series = values @ fit
        if added[0][0] == "integral":
            series = chebyshev.chebint(series, lbnd=-1, axis=1) * half
            series[1:, 0] += series.sum(axis=1).cumsum()[:-1]
        return Piecewise(edges, series[None])

    def on_grid(formula: Formula) -> Array:
        keys = formula.variables - {X.value}
        values = {key: Ball.exact(series_of(key)(x)[0]) for key in keys} | {X.value: Ball.exact(x)}
        return np.nan_to_num(enclose(formula, values).mid)

    return Piecewise(edges, np.array([series_of(key)(x)[0] @ fit for key in system.keys]))


def enclose_near(ode: Ode, guess: Piecewise) -> Enclosure:
    """Prove that there is a solution near a guess at the states, or raise ``Unproved``."""
    nodes = np.union1d(guess.edges, ode.marks)
    nodes = divided(nodes, np.ceil(FIRST_SEGMENTS * np.diff(nodes) / np.ptp(nodes)).astype(int))
    y, previous = guess(nodes), np.inf
    scale = sizes(guess(divided(nodes, np.full(len(nodes) - 1, 4))))
    for _ in range(NEWTON_STEPS):
        nodes, y, series = _resolved(ode, nodes, y, guess, scale)
        centre = linearised(ode, nodes, Ball.exact(y), series)
        if not centre.misses.is_defined.all():
            raise Unproved("a condition is not defined or not smooth there")
        change = centre.solve(scale).apply(np.transpose)
        if not change.is_defined.all():
            raise Unproved(
                "its linearisation is singular to working precision, so it may not be isolated"
            )
        size = (abs(change.mid) / scale[:, None]).max()
        if size < CONVERGED or (abs(change.mid) <= 4 * change.rad).all():
            for growth in (2, 16):
                box = Ball(y, growth * change.magnitude + 16 * EPSILON * (abs(y) + scale[:, None]))
                if enclosure := newton_test(ode, nodes, box, centre, scale):
                    return enclosure
        if size > max(previous, CONVERGED):
            break
        y, previous = y - change.mid, size
    raise Unproved("Newton's method does not contract near it, so there may be no solution there")


def sizes(states: Array) -> Array:
    """Return a positive size for each state, from a row of its values."""
    largest = abs(states).max(axis=1)
    return np.asarray(
        np.maximum(largest, 1e-6 * largest.max()) if largest.max() > 1e-30 else 1 + 0 * largest
    )


def _resolved(
    ode: Ode, nodes: Array, y: Array, guess: Piecewise, scale: Array
) -> tuple[Array, Array, Ball]:
    """Cut segments until their remainders are negligible. Return the nodes, states and series."""
    allowed = np.column_stack(
        [VALUE_REMAINDER * scale, JACOBIAN_REMAINDER * scale[:, None] / scale]
    )
    left, right, start = nodes[:-1], nodes[1:], y[:, :-1]
    done: list[tuple[Array, Array, Ball]] = []
    while len(left):
        series, _ = step(ode, left, right, with_identity(Ball.exact(start)), ORDER)
        excess = (series[-1].rad / allowed[..., None]).max(axis=(0, 1))
        fits = excess <= 1
        done.append((left[fits], start[:, fits], series[..., fits]))
        is_short = right - left < SHORTEST * np.maximum(abs(left), SHORTEST * np.ptp(nodes))
        is_stuck = ~fits & (is_short | ~series[1].is_defined.all(axis=(0, 1)))
        if is_stuck.any():
            where = ode.sense * left[is_stuck][0] + 0.0
            raise Unproved(f"the equation is not defined or not smooth along it, near {where:.6g}")
        parts = np.ceil(1.15 * np.nan_to_num(excess[~fits], nan=1e10) ** (1 / ORDER))
        parts = np.clip(parts, 2, MOST_PARTS).astype(int)
        if (parts.sum() + sum(len(each[0]) for each in done)) * allowed.size > MOST_ENTRIES:
            raise Unproved(f"it takes more than {MOST_ENTRIES // allowed.size:,} segments")
        old, is_first = start[:, ~fits], counters(parts) == 0
        left, right = _parts(left[~fits], right[~fits], parts)
        start = guess(left)
        start[:, is_first] = old
    lefts, starts, all_series = zip(*done, strict=True)
    order = np.argsort(left := np.concatenate(lefts))
    y = np.column_stack([np.hstack(starts)[:, order], y[:, -1]])
    return np.append(left[order], nodes[-1]), y, join(all_series, -1)[..., order]


def _parts(left: Array, right: Array, parts: Array) -> tuple[Array, Array]:
    starts = left.repeat(parts) + ((right - left) / parts).repeat(parts) * counters(parts)
    ends = np.roll(starts, -1)
    ends[parts.cumsum() - 1] = right
    return starts, ends


def divided(nodes: Array, parts: Array) -> Array:
    """Return the nodes with each segment cut into so many equal parts."""
    return np.unique(np.append(_parts(nodes[:-1], nodes[1:], parts)[0], nodes[-1]))
