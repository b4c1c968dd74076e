"""The amplitudes at which a problem's nonlinear terms rival its linear ones.

Solutions other than the obvious one live where the two balance, so starts are drawn at these
amplitudes. They scale with the user's units, which makes the search independent of them.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.measuring import WAVENUMBER
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import MOST_LINKS, TermSizes
from fextend._symbolic.kernel import Kernel, Rows
from fextend._symbolic.leaves import Jet, Leaf, Scalar, jet_of
from fextend._symbolic.poles import quotient_kernel
from fextend._symbolic.program import Program
from fextend._types import Array, finite

# The amplitudes tried: wide enough for any units, and close enough for a start.
TRIALS = np.logspace(-36, 36, 433)
# Nonlinear terms rival the linear ones when they reach this share of them.
RIVALRY = 0.5
# A change this small, relative to the base function, is lost in its rounding error.
ROUNDING = 1e-10
# A pole gives an amplitude of its own if the first balance is this many times as far out.
FAR_BEYOND = 30.0
# Every fifth collocation point is plenty for a bump.
_SOME = slice(1, None, 5)
# The bump's complex rate. On a pure sine, inertial terms such as u′u″ − uu‴ would cancel.
_LOPSIDED = 0.25 + 1j


def natural_sizes(collocation: Collocation, base: Array) -> tuple[Array, tuple[Array, ...]]:
    """Return a scale for each variable, and all the amplitudes worth trying for it."""
    space, count = collocation.space, len(collocation.space.orders)
    values = space.values(base)
    level = values.mean(axis=(1, 2), keepdims=True)
    own = collocation.magnitudes(values - level, base[space.first_scalar :])
    own[own < 1e-9 * collocation.sizes(base)] = 0
    linear = collocation.program.is_linear
    inputs = {} if linear else collocation.evaluate(base).inputs
    found = [
        _balances(collocation, inputs, parts, np.eye(1, space.variables, variable)[0])
        for variable, parts in enumerate(_nonlinear_rows(collocation.program))
    ]
    scales = np.array([crossings[0] if len(crossings) else 0.0 for crossings in found])
    scales = np.where(scales > 0, scales, own)

    bump, guessed = np.sin(_angles(collocation.mesh)), False
    for _ in range(MOST_LINKS):
        if scales.all():
            break
        nudge = space.fit(scales[:count, None, None] * bump, scales[count:])
        evaluation = collocation.evaluate(base + 0.5 * nudge)
        rivals = TermSizes.at(collocation, evaluation).balance(scales, evaluation)
        if not rivals[scales == 0].any():
            first = int(np.argmin(scales))
            rivals[first], guessed = collocation.sizes(base)[first] or 1.0, True
        scales = np.where(scales > 0, scales, rivals)
    scales = np.where(scales > 0, scales, np.median(scales[scales > 0]))
    if guessed and not linear and not any(map(len, found)):  # Perhaps only products are nonlinear.
        together = _balances(collocation, inputs, _all_rows(collocation.program), scales)
        found = [together * scale for scale in scales]
        scales = scales * (together[0] if len(together) else 1.0)
    amplitudes = [
        np.unique([scale, *crossings, *([size] if size else [])])
        for scale, crossings, size in zip(scales, found, own, strict=True)
    ]
    return scales, tuple(amplitudes)


def _variable(leaf: Leaf, functions: int) -> int | None:
    """Return the variable that a leaf is a value or a derivative of, if any."""
    if isinstance(leaf, Scalar):
        return functions + leaf.number
    return jet.unknown if (jet := jet_of(leaf)) else None


def _angles(mesh: Mesh) -> Array:
    return np.asarray(np.pi * (mesh.nodes - mesh.edges[0]) / np.ptp(mesh.edges))


def _all_rows(program: Program) -> list[Rows]:
    return [program.pointwise, program.conditions, *program.operators.values()]


@lru_cache(maxsize=32)
def _nonlinear_rows(program: Program) -> list[list[Rows]]:
    """Return for each variable the nonlinear equations that it is in, and such conditions."""
    count = len(program.orders)
    parts: list[list[Rows]] = [[] for _ in range(count + program.scalars)]
    for rows in _all_rows(program):
        places: dict[int, set[int]] = {}
        for row, leaf in rows.pattern:
            if not rows.affine[row] and (variable := _variable(leaf, count)) is not None:
                places.setdefault(variable, set()).add(row)
        for variable, own in places.items():
            whole = len(own) == rows.count
            parts[variable].append(rows if whole else Rows([rows.outputs[k] for k in sorted(own)]))
    return parts


def _balances(
    collocation: Collocation, at_base: dict[Leaf, Any], parts: Sequence[Rows], direction: Array
) -> Array:
    """Return, in order, the multiples of a bump in ``direction`` at which the balance tips."""
    checkpoint()
    program, mesh = collocation.program, collocation.mesh
    count, rate = len(program.orders), WAVENUMBER / np.ptp(mesh.edges)
    angle = _angles(mesh)[:, _SOME]
    weights, angle = np.broadcast_to(mesh.widths[:, None], angle.shape).ravel(), angle.ravel()
    bump = 1j * np.exp(_LOPSIDED * (angle - np.pi / 2))

    def sampled(value: Any) -> Any:
        is_pointwise = np.size(value) > 1
        return np.broadcast_to(value, mesh.nodes.shape)[:, _SOME].ravel() if is_pointwise else value

    inputs = {
        leaf: sampled(at_base[leaf])
        for rows in parts
        for leaf in (*rows.values.leaves, *rows.partials.leaves)
    }

    def change(leaf: Leaf) -> Any:
        if (variable := _variable(leaf, count)) is None:
            return 0.0
        if isinstance(leaf, Jet):
            return direction[variable] * ((rate * _LOPSIDED) ** leaf.order * bump).imag
        jet = jet_of(leaf)
        return direction[variable] * rate ** (jet.order if jet else 0)

    crossings = []
    for sign in (1, -1):
        for rows in parts:
            if not rows.is_affine:
                changes = {leaf: sign * change(leaf) for leaf in rows.unknowns}
                crossings += _tipping_points(_nonlinearity(rows, inputs, changes, weights))
    # The trials can step over a weak pole, and see a balance only far beyond it.
    kernel = quotient_kernel(program)
    if crossings and kernel.leaves and all(leaf in inputs for leaf in kernel.leaves):
        shifts = {leaf: change(leaf) for leaf in kernel.leaves if leaf.is_unknown}
        if (pole := _first_pole(kernel, inputs, shifts)) < min(crossings) / FAR_BEYOND:
            crossings.append(pole)
    return np.unique(crossings)


def _first_pole(kernel: Kernel, inputs: dict[Leaf, Any], changes: dict[Leaf, Any]) -> float:
    """Return the least trial amplitude at which a denominator has changed its sign."""
    trials = np.concatenate([TRIALS, -TRIALS])[:, None]
    after = kernel(inputs | {leaf: inputs[leaf] + trials * v for leaf, v in changes.items()})
    pairs = zip(kernel(inputs)[1::2], after[1::2], strict=True)
    passed = np.any([(old * new + 0 * trials < 0).any(axis=1) for old, new in pairs], axis=0)
    return float(np.abs(trials[passed]).min(initial=np.inf))


def _nonlinearity(
    rows: Rows, inputs: dict[Leaf, Any], changes: dict[Leaf, Any], weights: Array
) -> Array:
    """Return the largest ratio of a row's nonlinear part to the rest, at each trial amplitude."""
    trials = TRIALS[:, None]
    moved = inputs | {k: inputs[k] + trials * v for k, v in changes.items() if np.any(v)}
    before, after = [finite(value) for value in rows.values(inputs)], rows.values(moved)
    slopes, terms = [0.0] * rows.count, [0.0] * rows.count
    present = [0.0] * rows.count
    for (row, leaf), partial in zip(rows.pattern, rows.partials(inputs), strict=True):
        term = finite(partial) * changes[leaf]
        slopes[row], terms[row] = slopes[row] + term, terms[row] + np.abs(term)
        present[row] = present[row] + np.abs(finite(partial) * inputs[leaf])
    # With no linear part to rival, a change must rival the terms at the base, which may cancel.
    offsets = [
        np.abs(value) + others * (ROUNDING if np.any(size) else 1.0)
        for value, others, size in zip(before, present, terms, strict=True)
    ]
    ratios = np.full(len(TRIALS), np.nan)
    for start, end, slope, size, offset in zip(before, after, slopes, terms, offsets, strict=True):
        excess = (weights * np.abs(end - start - trials * slope)).sum(axis=1)
        rest = (weights * (offset + trials * size)).sum(axis=1)
        if rest.all():
            ratios = np.fmax(ratios, excess / rest)
    return ratios


def _tipping_points(ratios: Array) -> list[float]:
    valid = np.flatnonzero(~np.isnan(ratios))
    rivals = ratios[valid] > RIVALRY
    tips = np.flatnonzero(rivals[1:] != rivals[:-1])
    # A ratio that starts out modest is cancellation, as in exp(u) − 1, and not a root or a pole.
    if len(tips) and rivals[0] and ratios[valid[0]] < 10:
        tips = tips[rivals[tips].argmin() :] if not rivals[tips].all() else tips[:0]
    points = list(TRIALS[valid[tips[:4] + 1]])
    if not points and len(valid) and not rivals.any():
        peak = ratios[valid].max()
        if peak > 1e-3 > ratios[valid[0]]:  # A bounded nonlinearity, too weak to tip the balance.
            points = [TRIALS[valid[np.argmax(ratios[valid] > peak / 2)]]]
    return points
