"""Drawing starts: at random, by harmonic balance, and from known solutions."""

import numpy as np

from fextend._discrete.system import System
from fextend._region import reflected
from fextend._search.coarse import CoarseProblem
from fextend._search.options import Options
from fextend._search.starts import variations
from fextend._search.starts.constraints import on_a_root
from fextend._search.starts.harmonics import harmonics
from fextend._search.starts.mending import Conditions, fit_followers, fit_scalars
from fextend._search.starts.shapes import Shape, Shapes
from fextend._search.starts.waves import random_shape
from fextend._types import Array

# A start that is too like a known solution is drawn again, up to this many times.
REDRAWS = 4
# The shares of starts that are scaled to a normalisation, that have one function lead the others
# of a system, and that have their scalars fitted.
NORMALISED_SHARE, LED_SHARE, FITTED_SHARE = 0.5, 0.5, 0.7
# In a bounded region, this share take their size from it and not from the equations.
SPANNING_SHARE = 0.3
# The other starts may reach a root on which the constraint does not hold the algebraic unknown.
ROOTED_SHARE = 0.75
# An image that breaks the weighted conditions by more than this, for its size, is not tried.
BREACH = 3.0
# A solution is combined with so many of the nearest.
NEIGHBOURS = 10


class Starts:
    """Draws starts for one coarse problem."""

    def __init__(self, coarse: CoarseProblem, system: System, options: Options) -> None:
        self._without, self._region = options.without, options.region
        self._shapes = Shapes(coarse, system)
        self._conditions = Conditions(self._shapes)

    def draw(self, rng: np.random.Generator) -> Array:
        """Return a random start."""
        shapes, z = self._shapes, self._drawn(rng)
        is_rooted = not all(shapes.system.space.orders) and rng.random() < ROOTED_SHARE
        return on_a_root(shapes, z, rng) if is_rooted else z

    def _drawn(self, rng: np.random.Generator) -> Array:
        shapes, system = self._shapes, self._shapes.system
        for _ in range(REDRAWS):
            z = shapes.pack(*self._inside(random_shape(shapes, rng), rng))
            if system.model.problem.free_parameters and rng.random() < NORMALISED_SHARE:
                z = self._conditions.normalised(z)
            if shapes.is_fresh(z := self._conditions.met(z)):
                break
        count = len(shapes.base)
        if count > 1 and rng.random() < LED_SHARE:
            return fit_followers(system, z, leader=int(count * rng.random() ** 2))
        if system.space.scalars and rng.random() < FITTED_SHARE:
            fitted = fit_scalars(system, z)
            ranges = (
                (v, *self._region.limits(k, None)) for k, v in enumerate(shapes.unpack(fitted)[1])
            )
            return fitted if all(low <= v <= high for v, low, high in ranges) else z
        return z

    def _inside(self, shape: Shape, rng: np.random.Generator) -> Shape:
        """Move a start into the region. Some are stretched over a random part of its ranges."""
        if not self._region:
            return shape
        (values, scalars), share = shape, rng.random() if rng.random() < SPANNING_SHARE else 0.0
        values, scalars = values.copy(), scalars.copy()
        for i, base in enumerate(self._shapes.base):
            low, high = self._region.limits(i)
            base = np.clip(base, low, high)
            wave = (
                reflected(values[i], *((low, np.inf) if np.isfinite(low) else (low, high))) - base
            )
            room = np.where(wave > 0, high - base, low - base) / wave
            most = float(np.min(room, where=room > 0, initial=np.inf))
            factor = share * most if share and most < np.inf else min(most, 1.0)
            values[i] = np.clip(base + factor * wave, low, high)
        for k, value in enumerate(scalars):
            low, high = self._region.limits(k, None)
            is_drawn = np.isfinite(high - low) and (share or not low < value < high)
            scalars[k] = rng.uniform(low, high) if is_drawn else reflected(value, low, high)
        return values, scalars

    def harmonics(self) -> list[Array]:
        """Return the new starts that harmonic balance suggests."""
        shapes = self._shapes
        return [z for z in harmonics(shapes) if shapes.is_fresh(z)]

    def derived(self, z: Array) -> list[Array]:
        """Return the new starts that a solution suggests, if they nearly meet the conditions."""
        shapes = self._shapes
        others = shapes.points[np.argsort(np.linalg.norm(shapes.points - z, axis=1))[1:NEIGHBOURS]]
        starts = variations.images(shapes, z) * ("images" not in self._without)
        starts += variations.sums(shapes, z, others) * ("sums" not in self._without)
        fresh, base = list[Array](), shapes.coarse.base
        for origin in (base, *others[:1]) * ("multiples" not in self._without):
            starts += variations.balanced_multiples(shapes, z, origin)
        for start in starts:
            # On the coarse mesh, the solution itself may break them somewhat.
            own, breach = np.abs(self._conditions.rows @ (np.array([z, start]) - base).T).T
            is_near = (breach < own.max(initial=0) + BREACH * shapes.coarse.size(start)).all()
            if is_near and shapes.is_fresh(start, *fresh):
                fresh.append(start)
        return fresh
