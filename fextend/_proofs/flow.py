"""Enclosures of the flow of a first-order system, over many segments at once.

Points such as 0.1 are known only to an ulp, so each is given a float as its *mark*, and the work is
done in a variable s that is affine in x on each piece and equals the marks at the points. On a
segment, s = left + h·t with 0 ≤ t ≤ 1, and series are in powers of t.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fextend._clock import checkpoint
from fextend._proofs.balls import Ball, join, up, zeros
from fextend._proofs.first_order import DISTANCE, Field, FirstOrder
from fextend._proofs.formulas import ZERO, Formula, enclose, exact, substitute, variable
from fextend._proofs.reading import X, compare, refusal
from fextend._proofs.taylor import Tape, inverse
from fextend._types import Array

# Numbers in each array of a batch: enough to hide Python's overhead, few enough for the cache.
BATCH_NUMBERS = 4096
# |dx/ds| is within this of 1.
STRETCH = 1e-3


@dataclass(frozen=True)
class Ode:
    """dy/ds = f(s, y) between the ``marks``, with conditions on the states at all the marks.

    s is ``sense``·x, to within ``shift``. If the first mark s₀ is singular, then the segment that
    starts there has dy/ds = F − m·y/(s − s₀), with F ``regular_part`` and m ``damping``.
    """

    size: int
    marks: Array
    sense: int
    shift: float
    fields: tuple[Tape, ...]
    conditions: Tape
    regular_part: Tape | None
    damping: Ball

    @classmethod
    def of(cls, system: FirstOrder) -> "Ode":
        """Change the variable, and compile."""
        n, sense = len(system.keys), compare(system.points[-1], system.points[0])
        balls = join([enclose(point)[None] for point in system.points])
        marks, s = sense * balls.mid, variable("s")
        fields, regular_part = [], None
        for p, (first, last) in enumerate(pairwise(system.points)):
            speed = (last - first) * (exact(marks[p + 1]) - exact(marks[p])).call("reciprocal")
            if not (enclose(speed) - sense).magnitude < STRETCH:
                raise refusal(f"two of its points near {balls.mid[p]} differ only by rounding.")
            offset, field = s - exact(marks[p]), system.fields[p]
            x = sense * s if speed is exact(sense) and first is exact(balls.mid[p]) else None
            values = {X.value: x or first + speed * offset, DISTANCE.value: speed * offset}
            field = Field(
                tuple(speed * substitute(rate, values) for rate in field.rates),
                tuple(substitute(guard, values) for guard in field.guards),
            )
            rates: Sequence[Formula] = field.rates
            if system.damping and p == 0:
                regular_part, pole = Tape(rates, field.guards), offset.call("reciprocal")
                rates = [
                    f - system.damping[i] * variable("y", i) * pole for i, f in enumerate(rates)
                ]
            fields.append(Tape(rates, field.guards))
        places = {
            ("at", point, i): variable("y", p * n + i)
            for p, point in enumerate(system.points)
            for i in range(n)
        }
        conditions, guards = (
            [substitute(formula, places) for formula in group]
            for group in (system.conditions, system.guards)
        )
        damping = join([enclose(m)[None, None, None] for m in system.damping or [ZERO] * n])
        shift = float(balls.rad.max())
        return cls(
            n, marks, sense, shift, tuple(fields), Tape(conditions, guards), regular_part, damping
        )


def expand(
    ode: Ode, left: Array, right: Array, y: Ball, order: int, anywhere: bool = False
) -> Ball:
    """Enclose the coefficients y₀ … y_order of the solutions through y, and of their tangents.

    They are taken at each segment's left end or, if ``anywhere``, at all of its points. No segment
    may have a mark inside it.
    """
    n, columns, batch = y.mid.shape
    series, h = zeros(order + 1, n, columns, batch), Ball.exact(right) - left
    start = Ball.between(left, right) if anywhere else Ball.exact(left)
    s = join([start[None, None], h[None, None]])
    pieces = ode.marks.searchsorted(left, "right") - 1
    pieces[(left == ode.marks[0]) & (ode.regular_part is not None)] = -1
    length = max(BATCH_NUMBERS // columns, 1)
    for piece in np.unique(pieces).tolist():
        members = np.flatnonzero(pieces == piece)
        for first in range(0, len(members), length):
            checkpoint()
            some = members[first : first + length]
            part = zeros(order + 1, n, columns, len(some))
            part[0] = y[..., some]
            if piece < 0 and not anywhere:
                part[0, ode.damping.mid.ravel() != 0] = Ball.exact(0)
            _recur(ode, piece, s[..., some], part)
            series[..., some] = part
    return series


def _recur(ode: Ode, piece: int, s: Ball, y: Ball) -> None:
    """Fill in y from y[0], by (k + 1)·yₖ₊₁ = h·fₖ.

    At a singular end, with d = s − s₀, a damped state is y(d) = d·∫₀¹ σᵐ F(σd) dσ. So the k-th
    coefficient of y/d at d is ∫₀¹ σᵐ⁺ᵏ Fₖ(σd) dσ, a weighted mean of Fₖ over [0, d] divided by
    k + m + 1. Hence fₖ lies in Fₖ − m·Fₖ/(k + m + 1), where the two Fₖ are independent members of
    one ball. The tangents obey an equation of the same form.
    """
    tape = ode.fields[piece] if piece >= 0 else ode.regular_part
    assert tape
    for k, rate in zip(range(len(y) - 1), tape.coefficients(s, y), strict=False):
        if piece < 0:
            rate = rate - ode.damping / (ode.damping + (k + 1)) * rate
        y[k + 1] = rate * (s[1] * inverse(k + 1))


def swept(series: Ball) -> Ball:
    """Enclose Σ cₖtᵏ for 0 ≤ t ≤ 1. Each term after the first lies between 0 and cₖ."""
    later = series[1:]
    terms = Ball.between(np.minimum(later.low, 0), np.maximum(later.high, 0))
    return series[0] + terms.total()


def remainder(
    ode: Ode,
    left: Array,
    right: Array,
    series: Ball,
    attempts: int,
    limits: tuple[Array, Array] | None = None,
) -> tuple[Ball, Ball]:
    """Return R such that y(t) ∈ Σ yₖtᵏ + R·tᴷ on the segment, after K terms; and a box E ∋ y(t).

    Let P enclose the polynomial's range, let E be a trial box, and let R enclose the coefficient
    y_K for all points of the segment and all states in E. Suppose that P ± |R| lies in the interior
    of E. Up to the first time that a solution reaches the boundary of E, the field is analytic
    along it, and Taylor's theorem with Lagrange's remainder puts each component in P ± |R|. So that
    time never comes: the solution exists on the whole segment. Where this test fails, R is
    undefined.

    With ``limits``, the claim is only of solutions that keep within them, so R need only cover
    that part of E.
    """
    reach = swept(series)
    rest, box = zeros(*reach.mid.shape).only_if(False), zeros(*reach.mid.shape)
    slack = reach.rad / 8 + 2.0**-40 * abs(reach.mid) + 1e-100
    todo = np.flatnonzero(reach.is_defined.all(axis=(0, 1)))
    for _ in range(attempts):
        if not len(todo):
            break
        trial = Ball(reach.mid[..., todo], (reach.rad + slack)[..., todo])
        states = trial if limits is None else trial.clipped(*(e[:, None, None] for e in limits))[0]
        last = expand(ode, left[todo], right[todo], states, len(series), anywhere=True)[-1]
        size = last.magnitude
        is_kept = Ball(trial.mid, up(reach.rad[..., todo] + size, 1)).is_inside(trial)
        holds = is_kept.all(axis=(0, 1))
        rest[..., todo], box[..., todo] = last.only_if(holds), trial
        slack[..., todo] += np.where(is_kept, 0, 4 * size)
        # A wider box can help only where the remainder is small beside some state's motion.
        todo = todo[~holds & (size.max(axis=(0, 1)) < trial.rad.max(axis=(0, 1)))]
    return rest, box


def step(ode: Ode, left: Array, right: Array, y: Ball, order: int) -> tuple[Ball, Ball]:
    """Return a series whose last coefficient is its remainder, and a box around all its values."""
    series = expand(ode, left, right, y, order - 1)
    rest, box = remainder(ode, left, right, series, attempts=4)
    return join([series, rest[None]]), box
