"""The orbits that are born at a Hopf point or a period doubling: how they start, and which way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fextend._continuation.branch_switching import Start, start_along
from fextend._discrete.mesh import PANEL_RESOLUTION
from fextend._discrete.space import State
from fextend._orbits import floquet, loops
from fextend._orbits.family import cycle_at, family_of
from fextend._orbits.flow import Flow
from fextend._orbits.starts import natural_length
from fextend._paths.family import SAME_POINT, Kind, Point
from fextend._refine.outcome import Find
from fextend._refine.tolerances import ERROR_MARGIN
from fextend._refine.truncation import plain_mesh
from fextend._results.orbit import Form
from fextend._results.piecewise import Piecewise
from fextend._types import EPSILON, Array

# Second differences of the Jacobian are taken over these shares of the natural length.
SPACINGS = 2e-3, 1e-3


def first_orbit(point: Point, admits: Callable[[Point], bool]) -> Start | None:
    """Return a start on the branch that is born at a Hopf point or a period doubling.

    It must be so close that nothing has happened yet: its stability is that of its birth.
    """
    birth, mode = _at_hopf_point(point) if point.kind is Kind.HOPF else _at_doubling(point)
    counts = {"supercritical": [0], "subcritical": [1]}.get(criticality(point) or "", [0, 1])

    def is_newborn(seed: Point) -> bool:
        if not admits(seed):
            return False
        spectrum, own = cycle_at(seed).spectrum, point.unstable
        if not seed.find.isolated or own is None or spectrum.unstable is None:
            return True
        is_near = (np.abs(spectrum.values - 1) < 1 / 2).any() or spectrum.is_neutral.any()
        return bool(is_near and spectrum.unstable - own in counts)

    return start_along(birth, mode, point, is_newborn) or start_along(birth, mode, point, admits)


def criticality(point: Point) -> str | None:
    """Return what the sign of the first Lyapunov coefficient says of a Hopf point, if it has one.

    It is computed twice, with other spacings and on either side of the parameter's error. If the
    two disagree, it is zero.
    """
    if point.frequency is None:
        return None
    (_, y, q, p), slack = _critical_mode(point), ERROR_MARGIN * point.value_error
    flows = [cycle_at(replace(point, value=point.value + s * slack)).dynamics.flow for s in (-1, 1)]
    with np.errstate(all="ignore"):
        try:
            coarse, fine = (
                _lyapunov(flow, y, h * q, p / h, point.frequency)
                for flow, h in zip(flows, SPACINGS, strict=True)
            )
        except np.linalg.LinAlgError:
            return None
    # With q of length h, the coefficient goes as h².
    noise = 1e3 * EPSILON * np.abs(cycle_at(point).spectrum.values).max()
    if not (abs(fine) > noise and 4 * fine * np.sign(coarse) > abs(coarse) / 2):
        return None
    return "supercritical" if fine < 0 else "subcritical"


def _lyapunov(flow: Flow, y: Array, q: Array, p: Array, frequency: float) -> float:
    """Return Re p·[C(q, q, q̄) − 2 B(q, A⁻¹B(q, q̄)) + B(q̄, (2iω − A)⁻¹B(q, q))], with p·q = 1.

    The formula is Kuznetsov's. Around the circle y + q exp(iθ) + q̄ exp(−iθ), the Jacobian's first
    harmonic is B(q, ·) and its second is C(q, q, ·) / 2.
    """
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    states = np.vstack([y, y + 2 * np.outer(turns, q).real])
    jacobians = flow.linearized(np.zeros(len(states)), states)[1]
    a, changes = jacobians[0], jacobians[1:] - jacobians[0]
    b, c = (np.tensordot(turns**-k, changes, 1) * k / len(turns) for k in (1, 2))
    steady = np.linalg.solve(a, b @ q.conj())
    doubled = np.linalg.solve(2j * frequency * np.eye(len(y)) - a, b @ q)
    return float((p @ (c @ q.conj() - 2 * b @ steady + b.conj() @ doubled)).real)


def _critical_mode(point: Point) -> tuple[Flow, Array, Array, Array]:
    """Return the flow, the state, an eigenvector of natural length, and the left one."""
    cycle = cycle_at(point)
    flow, y = cycle.dynamics.flow, cycle.states(1)[0]
    jacobian, rate = flow.linearized(np.zeros(1), y[None])[1][0], 1j * (point.frequency or 0.0)
    vectors = []
    for matrix in (jacobian, jacobian.T):
        values, columns = np.linalg.eig(matrix)
        vectors.append(columns[:, np.abs(values - rate).argmin()])
    q = vectors[0] * (natural_length(flow, y, vectors[0], abs(rate)) or np.abs(y).max() or 1.0)
    return flow, y, q, vectors[1] / (vectors[1] @ q)


def _at_hopf_point(point: Point) -> tuple[Point, State]:
    """Return a Hopf point as an orbit with no amplitude, and the oscillation that sets in."""
    flow, y, q, _ = _critical_mode(point)
    period = 2 * np.pi / (point.frequency or 0.0)
    # The unknowns that have no derivative follow the state.
    moved = flow.unknowns(np.zeros(3), y + SAME_POINT * np.array([q.real, q.imag, 0 * y]))
    real, imaginary = (moved[:2] - moved[2]) / SAME_POINT
    amplitudes, rest = real + 1j * imaginary, point.find.state.functions
    sizes = np.maximum(np.abs(amplitudes), np.abs(rest.series[:, 0, 0]))
    sizes = np.where(sizes > SAME_POINT * sizes.max(), sizes, sizes.max())
    shares = np.abs(amplitudes) / sizes
    row = int(np.argmax(shares >= loops.VARIES * shares.max()))
    amplitudes *= abs(amplitudes[row]) / amplitudes[row]
    family = family_of(point).of_form(Form(1, row))
    mesh, sizes = plain_mesh(family.base, PANEL_RESOLUTION), np.append(sizes, period)
    wave = loops.interpolated(
        lambda s: np.outer(amplitudes, np.exp(2j * np.pi * s)).real, mesh.edges, 24
    )
    find = Find(State(rest, np.array([period])), mesh, 0 * sizes, sizes, 0.0, True, ())
    return Point(replace(family, floor=sizes), point.value, find), State(wave, np.zeros(1))


def _at_doubling(point: Point) -> tuple[Point, State]:
    """Return an orbit run through twice, and the mode that changes sign after the first time."""
    cycle, own = cycle_at(point), family_of(point)
    family = own.of_form(own.form._replace(cycles=2 * own.form.cycles), own.doublings + 1)
    loop, scalars = loops.shifted(cycle.loop, 0.0, 2), point.find.state.scalars
    t, values = floquet.flipping_mode(cycle.dynamics.flow, cycle.in_time)
    edges, values = np.append(t[:-1], t + t[-1]) / (2 * t[-1]), np.hstack([values[:, :-1], -values])
    lines = np.stack([values[:, 1:] + values[:, :-1], np.diff(values)], axis=2) / 2
    mesh = replace(point.find.mesh, edges=loop.edges, switches=None)
    sizes = point.find.sizes * np.append(np.ones(len(values)), np.full(len(scalars), 2))
    find = replace(point.find, state=State(loop, 2 * scalars), mesh=mesh, sizes=sizes)
    return Point(family, point.value, find), State(Piecewise(edges, lines), 0 * scalars)
