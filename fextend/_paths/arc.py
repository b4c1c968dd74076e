"""A short piece of a branch, known well enough to predict any point of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fextend._discrete.jacobian import Jacobian
from fextend._paths.extended import ExtendedSystem, StepFailure, length, unit
from fextend._paths.family import SAME_POINT
from fextend._types import Array

# The tangent should turn by this angle in a step, in radians, and may turn by twice as much. So a
# point further from the prediction than this share of the arc's length is not on the arc.
TURN = 0.2
# With the parameter held, errors grow as the inverse of its part in the unit tangent.
LEAST_SPEED = 0.008


@dataclass(frozen=True, eq=False)
class Arc:
    """A polynomial y(θ), along which the distance in the direction ``normal`` is θ·``span``."""

    system: ExtendedSystem
    normal: Array
    span: float
    terms: Array

    @classmethod
    def hermite(
        cls, system: ExtendedSystem, ends: Sequence[Array], tangents: Sequence[Array]
    ) -> "Arc":
        """Return the cubic with given ends and tangents, measured along the first tangent."""
        normal, chord = tangents[0], ends[1] - ends[0]
        span = float(normal.dot(chord))
        first, last = (span * tangent / normal.dot(tangent) for tangent in tangents)
        terms = [ends[0], first, 3 * chord - 2 * first - last, first + last - 2 * chord]
        return cls(system, normal, span, np.array(terms))

    @classmethod
    def through(
        cls, system: ExtendedSystem, normal: Array, span: float, thetas: Array, ys: Array
    ) -> "Arc":
        """Return the polynomial through some points."""
        return cls(system, normal, span, np.linalg.solve(np.vander(thetas, increasing=True), ys))

    def __call__(self, theta: float) -> Array:
        """Return the prediction."""
        return np.asarray(theta ** np.arange(len(self.terms)) @ self.terms)

    def velocity(self, theta: float | Array) -> Array:
        """Return the prediction's derivative. A column of θ gives a row for each."""
        powers = np.arange(1, len(self.terms))
        return np.asarray(powers * theta ** (powers - 1) @ self.terms[1:])

    def place(self, y: Array) -> float:
        """Return the θ of a point."""
        return float(self.normal.dot(y - self.terms[0])) / self.span

    def moved(self, system: ExtendedSystem, start: float = 0.0, end: float = 1.0) -> "Arc":
        """Return the arc, or a piece of it, in the coordinates of another system."""
        old = self.system
        ends = [system.place(old.point(self(t))) for t in (start, end)]
        tangents = [system.vector(old.direction(self.velocity(t))) for t in (start, end)]
        return Arc.hermite(system, ends, tangents)

    @cached_property
    def is_natural(self) -> bool:
        """Whether the parameter can be held anywhere on the arc."""
        return is_natural([unit(self.velocity(theta))[-1] for theta in (0.0, 0.5, 1.0)])

    def solution(self, theta: float) -> Array:
        """Return the point of the branch itself."""
        return self.corrected(self(theta))

    def jacobian(self, y: Array, rough: bool = False) -> Jacobian:
        """Return a square matrix, in effect, that is singular where another branch crosses."""
        system = self.system
        if not self.is_natural or len(y) > system.size + 1:
            return system.jacobian(y, rough).bordered(self.normal)
        held, z = system.held(y), y[:-1]
        return held.jacobian(z).with_column(0 * held.residual(z)).bordered(self.normal)

    def corrected(self, start: Array) -> Array:
        """Return the point of the branch beside a prediction."""
        y = self.system.correct(start, None if self.is_natural else self.normal)
        if length(y - start) > TURN * self.span + SAME_POINT:
            raise StepFailure
        return y

    def passes(self, y: Array, margin: float = 0.0) -> bool:
        """Whether the branch goes through y, for some θ from 0 to 1."""
        theta, slack = self.place(y), SAME_POINT / self.span
        if not -slack <= theta <= 1 + slack:
            return False
        if length(y - self(theta)) > TURN * self.span + SAME_POINT + margin:
            return False
        try:
            start = np.append(self(theta)[:-1], y[-1]) if self.is_natural else self(theta)
            return length(y - self.corrected(start)) <= SAME_POINT + margin
        except StepFailure:
            return False


def is_natural(speeds: Sequence[float]) -> bool:
    """Whether natural-parameter continuation is safe, given unit tangents' last components."""
    least, most = sorted((abs(min(speeds)), abs(max(speeds))))
    return min(speeds) * max(speeds) > 0 and least > min(TURN, max(LEAST_SPEED, (1 - TURN) * most))


def root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Return a zero between two points at which a function's signs should differ.

    Values are dear, so a point is accepted as soon as the secant from it is short enough.
    """
    from scipy.optimize import brentq  # Slow to import.

    known = {low: function(low), high: function(high)}
    if not (known[low] * known[high] <= 0 < tolerance):
        raise StepFailure

    def checked(theta: float) -> float:
        if theta in known:
            return known[theta]
        if not np.isfinite(value := function(theta)):
            raise StepFailure
        near = min(known, key=lambda other: abs(other - theta))
        known[theta] = value
        return value * (abs(value * (theta - near)) > tolerance * abs(value - known[near]))

    return float(brentq(checked, low, high, xtol=tolerance, maxiter=40, disp=False))
