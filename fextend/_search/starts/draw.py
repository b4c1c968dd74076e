"""Drawing a start of a given kind."""

import enum

import numpy as np

from fextend._discrete.system import System
from fextend._search.coarse import CoarseProblem
from fextend._search.starts import variations
from fextend._search.starts.mending import Conditions, fit_followers, fit_scalars
from fextend._search.starts.shapes import Shapes
from fextend._search.starts.waves import random_shape
from fextend._types import Array

# A start that is too like a known solution is drawn again, up to this many times.
REDRAWS = 4
# The shares of starts that are scaled to a normalisation, that have one function lead the others
# of a system, and that have their scalars fitted.
NORMALISED_SHARE, LED_SHARE, FITTED_SHARE = 0.5, 0.5, 0.7
# An image that breaks the weighted conditions by more than this, for its size, is not tried.
BREACH = 3.0


class Kind(enum.Enum):
    """A kind of start."""

    ANCHOR = enum.auto()  # The base function or a guess, deflated: the paper's scheme.
    IMAGE = enum.auto()
    RANDOM = enum.auto()
    GRAFT = enum.auto()
    CLIMB = enum.auto()
    MULTIPLE = enum.auto()


class Starts:
    """Draws starts for one coarse problem."""

    def __init__(self, coarse: CoarseProblem, system: System) -> None:
        self._shapes = Shapes(coarse, system)
        self._conditions = Conditions(self._shapes)

    def draw(self, kind: Kind, rng: np.random.Generator) -> Array:
        """Return a start. With no solution to vary, it is a random one."""
        shapes, system = self._shapes, self._shapes.system
        kind = kind if shapes.known else Kind.RANDOM
        if kind is Kind.MULTIPLE:
            return variations.multiple(shapes, rng)
        if kind is Kind.CLIMB:
            return variations.climb(shapes, rng)
        shape = variations.graft if kind is Kind.GRAFT else random_shape
        for _ in range(REDRAWS):
            z = shapes.pack(*shape(shapes, rng))
            if system.model.problem.free_parameters and rng.random() < NORMALISED_SHARE:
                z = self._conditions.normalised(z)
            if shapes.is_fresh(z := self._conditions.met(z)):
                break
        count = len(shapes.base)
        if kind is Kind.RANDOM and count > 1 and rng.random() < LED_SHARE:
            return fit_followers(system, z, leader=int(count * rng.random() ** 2))
        return fit_scalars(system, z) if system.space.scalars and rng.random() < FITTED_SHARE else z

    def images(self, z: Array) -> list[Array]:
        """Return the new images and multiples of a solution that nearly meet the conditions."""
        shapes = self._shapes
        fresh: list[Array] = []
        for image in variations.images(shapes, z) + variations.balanced_multiples(shapes, z):
            breach = np.abs(self._conditions.rows @ (image - z)).max(initial=0)
            if breach < BREACH * shapes.coarse.size(z) and shapes.is_fresh(image, *fresh):
                fresh.append(image)
        return fresh
