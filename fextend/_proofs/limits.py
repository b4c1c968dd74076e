"""Ranges that every state of a solution must keep to, if the solution is in a region."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fextend._proofs.balls import Ball, up
from fextend._proofs.first_order import DISTANCE, FirstOrder
from fextend._proofs.formulas import ONE, ZERO, Formula, derivative, enclose, substitute
from fextend._proofs.linear import dominating
from fextend._proofs.reading import X
from fextend._proofs.start import Start
from fextend._types import Array

# Windows are the domain's length times these.
WINDOWS = 2.0 ** -np.arange(48)
# The number of boxes over which a rate's range is enclosed.
BOXES = 4096

Range = Callable[[Any], tuple[float, float]]


def limits_of(system: FirstOrder, start: Start, given: Range) -> tuple[Array, Array]:
    """Return the least and greatest values of the states, which are infinite where none is known.

    ``given`` is the user's range for a key. It is widened by an ulp, to cover the typed decimal.
    """
    low, high = np.array([given(key) for key in system.keys]).T
    low, high = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
    length = enclose(system.points[-1] - system.points[0])
    length = Ball(abs(length.mid), length.rad)
    for _ in range(len(low) + 1):  # One bound leads to the next.
        before = low.copy(), high.copy()
        first = start.states(Ball.between(low, high)[list(start.free), None, None])[:, 0, 0]
        own = valid_within(system, low, high)
        steady, gain = _growth(own, low, high, given)
        sizes = _sizes(own, steady, gain, low, high, length)
        speeds = up(steady + _product(gain, sizes), len(low) + 1)
        reach = first + Ball(0 * low, up(length.high * speeds, 1))
        low = np.fmax(np.fmax(low, -sizes), reach.ends[0])
        high = np.fmin(np.fmin(high, sizes), reach.ends[1])
        for i, key in enumerate(system.keys):
            if key[0] == "at" and key[2] in system.keys:  # A value of another state.
                j = system.keys.index(key[2])
                low[i], high[i] = max(low[i], low[j]), min(high[i], high[j])
        if (low > high).any() or np.allclose(before, (low, high), rtol=0.1, atol=0):
            break
    return low, high


def valid_within(system: FirstOrder, low: Array, high: Array) -> FirstOrder:
    """Return the system with undefined rates wherever its guards may fail within the limits.

    Where a pivot is zero, the user's equation may hold although y′ = f does not. The rates that
    merely define the states hold everywhere.
    """
    unknown, fields = ZERO.call("reciprocal"), []
    is_plain = [key[0] != "jet" or (*key[:2], key[2] + 1) in system.keys for key in system.keys]
    for p, field in enumerate(system.fields):
        holds = all(
            range_of(g, system.points[p : p + 2], low, high).is_defined for g in field.guards
        )
        rates = (
            f if holds or plain else unknown for f, plain in zip(field.rates, is_plain, strict=True)
        )
        fields.append(replace(field, rates=tuple(rates)))
    return replace(system, fields=tuple(fields))


def _growth(system: FirstOrder, low: Array, high: Array, given: Range) -> tuple[Array, Array]:
    """Return a and B such that |y′| ≤ a + B·max |y| within the limits. Entries may be infinite.

    B has entries only for the states z with no limits, and f(z) = f(0) + Df(ξ)·z. The formula for
    Df is bounded only if it is free of z, as the guards are. At a singular end a damped state has
    |m·y/d| ≤ max |F|, so its rate is at most twice that.
    """
    n, wide = len(low), [("y", int(j)) for j in np.flatnonzero(~np.isfinite(high - low))]
    steady, gain = np.zeros(n), np.zeros((n, n))
    for p, field in enumerate(system.fields):
        for i, rate in enumerate(field.rates):
            twice = 2 if p == 0 and system.damping and system.damping[i] is not ZERO else 1
            slopes = {key[1]: derivative(rate, {key: ONE}) for key in wide if key in rate.variables}
            terms = [substitute(rate, dict.fromkeys(wide, ZERO)), *slopes.values()]
            bounds = [twice * _largest(term, system.points[p : p + 2], low, high) for term in terms]
            steady[i] = max(steady[i], bounds[0])
            gain[i, list(slopes)] = np.maximum(gain[i, list(slopes)], bounds[1:])
    for i, key in enumerate(system.keys):
        above = np.abs(given(("jet", key[1], key[2] + 1))).max() if key[0] == "jet" else np.inf
        if above < (np.inf if gain[i].any() else steady[i]):
            steady[i], gain[i] = np.nextafter(above, np.inf), 0
    return steady, gain


def range_of(formula: Formula, ends: Sequence[Formula], low: Array, high: Array) -> Ball:
    """Enclose a formula on one piece within the limits, by its enclosures over a grid of boxes."""
    first, last = map(enclose, ends)
    ranges = {X.value: first.hull(last).ends, DISTANCE.value: (last - first).hull(0 * last).ends}
    keys, values = sorted(formula.variables), {}
    parts = int(BOXES ** (1 / max(len(keys), 2)))
    for axis, key in enumerate(keys):
        whole = Ball.between(*(ranges.get(key) or (low[key[1]], high[key[1]])))
        values[key] = whole.part(np.arange(parts).reshape(-1, *[1] * axis * (parts > 1)), parts)
    least, most = enclose(formula, values).ends
    return Ball.between(least.min(), most.max())


def _largest(formula: Formula, ends: Sequence[Formula], low: Array, high: Array) -> float:
    bound = float(range_of(formula, ends, low, high).magnitude)
    return bound if np.isfinite(bound) else np.inf


def _sizes(
    system: FirstOrder, steady: Array, gain: Array, low: Array, high: Array, length: Ball
) -> Array:
    """Bound the largest |y| of each state, P, which is finite since a solution is continuous.

    Each point lies in a window of any length τ up to the domain's. Somewhere in it |y| ≤ c(τ), by
    ``_somewhere``, and so P ≤ c(τ) + τ·(a + B·P). That is solved for P, with one τ for all rows.
    """
    windows = length.low * WINDOWS
    small = np.array([_somewhere(system, i, low, high, windows) for i in range(len(low))])
    sizes = np.maximum(abs(low), abs(high))
    rows = np.isfinite(small[:, 0] + steady + gain.sum(axis=1))
    for _ in rows:  # A row is of no use if it needs one that is not.
        rows &= ~gain[:, ~rows].any(axis=1)
    for tau, c in zip(windows, small.T, strict=True) if rows.any() else ():
        source, links = up(c + tau * steady, 2)[rows], up(tau * gain, 1)[rows][:, rows]
        sizes[rows] = np.fmin(sizes[rows], dominating(links, source))
    return sizes  # type: ignore[no-any-return]


def _somewhere(system: FirstOrder, i: int, low: Array, high: Array, windows: Array) -> Array:
    """Return c(τ) such that every window of length τ has a point at which |yᵢ| ≤ c(τ).

    If yᵢ is the k-th derivative of a state with values in an interval of width w, it somewhere
    equals that state's k-th difference, at most 2ᵏ⁻¹w, over (τ/k)ᵏ. If instead a state has the rate
    g(x)·yᵢ, as with a flux, and |1/g| ≤ G: either yᵢ has a zero, or that state moves by at least
    τ·min |yᵢ|/G. The latter needs one sign for g on all pieces.
    """
    key, best = system.keys[i], np.full(len(windows), np.inf)
    for j, lower in enumerate(system.keys):
        width = Ball.exact(high[j]) - low[j]
        if key[0] == lower[0] == "jet" and key[1] == lower[1] and (k := key[2] - lower[2]) > 0:
            for _ in range(k):
                width = width * (2 * k) / windows
            best = np.fmin(best, (width * 0.5).ends[1])
        elif j != i and not system.damping and (bound := _resistance(system, j, i, low, high)):
            best = np.fmin(best, (width * bound / windows).ends[1])
    return best


def _resistance(system: FirstOrder, j: int, i: int, low: Array, high: Array) -> float | None:
    """If state j has the rate g·yᵢ, and g keeps one sign within the limits, bound |1/g|."""
    key, bounds, signs = ("y", i), [], set()
    for p, field in enumerate(system.fields):
        g, ends = derivative(field.rates[j], {key: ONE}), system.points[p : p + 2]
        if (
            g is ZERO
            or g.variables - {X.value}
            or substitute(field.rates[j], {key: ZERO}) is not ZERO
        ):
            return None
        bounds.append(_largest(g.call("reciprocal"), ends, low, high))
        sample = enclose(g, {X.value: enclose(ends[0])})
        signs.add(float(np.sign(sample.mid)) if sample.is_nonzero else 0.0)
    return max(bounds) if signs in ({1.0}, {-1.0}) else None


def _product(gain: Array, sizes: Array) -> Array:
    """Return gain·sizes, in which 0·∞ is 0."""
    return np.where(gain > 0, gain * sizes, 0).sum(axis=1)  # type: ignore[no-any-return]
