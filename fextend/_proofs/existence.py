"""Proving that a solution exists and is isolated, by an interval Newton step of multiple shooting.

The solutions are the zeros of F(y₀ … y_N) = (φⱼ(yⱼ) − yⱼ₊₁ for each segment j; the conditions),
where φⱼ is the flow over a segment and yⱼ are the states at the nodes.
"""

from dataclasses import dataclass

import numpy as np

from fextend._proofs.balls import Ball, polynomial, up
from fextend._proofs.flow import Ode, expand, step
from fextend._proofs.linear import Chain
from fextend._proofs.taylor import jacobians, with_identity
from fextend._types import Array

# High enough that steps of about a radian leave remainders below rounding.
ORDER = 18


@dataclass(frozen=True)
class Enclosure:
    """One true solution y: on segment j it lies in the polynomial ``series[:, :, j]`` of t.

    ``speeds`` bound each |dy/ds| over the whole domain.
    """

    nodes: Array
    series: Ball
    speeds: Array

    def __call__(self, s: Array) -> Ball:
        """Enclose the states at some points, with a row for each state."""
        j = self.nodes[1:-1].searchsorted(s, "right")
        return polynomial(self.series[..., j], self.local(Ball.exact(s), j))

    def local(self, s: Ball, j: Array) -> Ball:
        """Return t in segments j."""
        return (s - self.nodes[j]) / (Ball.exact(self.nodes[j + 1]) - self.nodes[j])

    def ranges(self, parts: int = 16) -> Ball:
        """Enclose each state over each of some equal parts of every segment."""
        ends = np.linspace(0, 1, parts + 1)[:, None]
        values = polynomial(self.series[:, :, None], Ball.between(ends[:-1], ends[1:]))
        return values.apply(lambda part: part.reshape(len(part), -1))

    def differs_from(self, other: "Enclosure") -> bool:
        """Whether the two are certainly not the same solution."""
        s = np.concatenate([n[:: 1 + len(n) // 32] for n in (self.nodes, other.nodes[::-1])])
        return bool((self(s) - other(s)).is_nonzero.any())


def linearised(ode: Ode, nodes: Array, y: Ball, series: Ball) -> Chain:
    """Enclose F and DF over boxes y at the nodes, given the steps from them with their tangents."""
    marked, ends = nodes.searchsorted(ode.marks), series.total()
    assert np.array_equal(nodes[marked], ode.marks)
    conditions = ode.conditions(with_identity(y[:, marked].apply(lambda p: p.T.reshape(-1, 1))))
    gaps = (ends[:, 0] - y[:, 1:]).apply(np.transpose)
    return Chain(jacobians(ends), gaps, marked, conditions[:, 1:, 0], conditions[:, 0, 0])


def over(ode: Ode, nodes: Array, y: Ball, order: int = ORDER) -> Chain:
    """Enclose F and DF over boxes at the nodes."""
    series, _ = step(ode, nodes[:-1], nodes[1:], with_identity(y[:, :-1]), order)
    return linearised(ode, nodes, y, series)


def newton_test(ode: Ode, nodes: Array, box: Ball, centre: Chain, scale: Array) -> Enclosure | None:
    """Return the only solution that has its nodes in a box, if that can be shown.

    ``centre`` encloses F at the box's midpoint c. For y in the box, F(y) = F(c) + M(y)·(y − c),
    where M(y), the mean of DF from c to y, is continuous and lies in the balls of DF. Let all of
    their members M be regular, with c − M⁻¹F(c) inside the box. Then y → c − M(y)⁻¹F(c) has a fixed
    point by Brouwer's theorem, and that is a zero of F. Two zeros would differ by a null vector of
    an M.
    """
    chain = over(ode, nodes, box)._replace(gaps=centre.gaps, misses=centre.misses)
    zero = box.mid - chain.solve(scale).apply(np.transpose)
    if not zero.is_inside(box).all():
        return None
    left, right = nodes[:-1], nodes[1:]
    series, tube = step(ode, left, right, zero[:, None, :-1], ORDER)
    rates = expand(ode, left, right, tube, 1, anywhere=True)[1, :, 0] / (Ball.exact(right) - left)
    if not series.is_defined.all():
        return None
    return Enclosure(nodes, series[:, :, 0], up(rates.magnitude.max(axis=1), 0))


def is_alone(
    ode: Ode, nodes: Array, tube: Ball, known: Enclosure, scale: Array, order: int
) -> bool:
    """Whether the known solution is the only one that has its nodes in the tube.

    Another would differ from it by a null vector of a member of DF over the tube.
    """
    if not known(nodes).is_inside(tube).all():
        return False
    chain = over(ode, nodes, tube, order)
    # Any right-hand side serves to show regularity. One of the solution's size weights it well.
    sizes = Ball(np.zeros(ode.size), scale)
    chain = chain._replace(gaps=sizes * np.ones((len(nodes) - 1, 1)), misses=Ball.exact(0 * scale))
    return bool(chain.solve(scale).is_defined.all())
