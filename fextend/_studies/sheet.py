"""One sheet of solutions over the space of several parameters, computed wherever it is asked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import core_solvers as cs
from fextend._clock import Deadline, checkpoint
from fextend._discrete.parameters import carried
from fextend._discrete.system import System
from fextend._refine.outcome import Find
from fextend._refine.passes import placed
from fextend._refine.refine import Refiner
from fextend._statement.model import Model
from fextend._studies.response import Linearized, Response, predicted
from fextend._types import Array

# A step stays on its sheet if Newton's method corrects it by less than this share of its length,
# or than this share of the solution's size.
CORRECTION, SLIGHT = 0.5, 1e-3
NEWTON = cs.Settings(max_iterations=6, step_tolerance=1e-4)
# A sheet ends on the way to a target if so many steps towards it fail.
MOST_FAILURES = 6
# Below this share of its scale, a parameter counts as zero when distances are measured.
NEAR_ZERO = 1e-2


@dataclass(frozen=True)
class Space:
    """Some parameters of a model, with their typical sizes."""

    base: Model
    names: tuple[str, ...]
    scales: Array
    tol: float
    deadline: Deadline

    def model(self, values: Array) -> Model | None:
        """Return the model at some values, or None if it has no meaning there."""
        try:
            return self.base.at(dict(zip(self.names, values.tolist(), strict=True)))
        except (ArithmeticError, TypeError, ValueError):
            return None

    def units(self, values: Array) -> Array:
        """Return the change of each parameter that counts as large at some values."""
        return np.asarray(np.abs(values) + NEAR_ZERO * self.scales)


@dataclass(frozen=True, eq=False)
class Site:
    """A verified solution at some values of the parameters."""

    space: Space
    values: Array
    model: Model
    find: Find

    @cached_property
    def responses(self) -> list[Response]:
        """Its derivative by each parameter."""
        linear, units = Linearized.at(self.model, self.find), self.space.units(self.values)
        return [*map(linear.response, self.space.names, units)]


class Sheet:
    """The solutions that can be reached from a seed with no fold on the way.

    Each is predicted from the nearest that is known. ``edges`` are those beyond which it ended.
    """

    def __init__(self, seed: Site) -> None:
        self.seed, self.space = seed, seed.space
        self.edges: list[Site] = []
        self._sites, self._places = [seed], seed.values[None]
        self._known: dict[bytes, Site | None] = {seed.values.tobytes(): seed}

    def at(self, values: Array) -> Site | None:
        """Return the sheet's solution at some values, or None if it does not reach them."""
        if (key := values.tobytes()) not in self._known:
            self._known[key] = self._reach(values.copy())
        return self._known[key]

    def _reach(self, target: Array) -> Site | None:
        gaps = np.abs(self._places - target) / self.space.units(target)
        site, share, failures = self._sites[int(gaps.sum(axis=1).argmin())], 1.0, 0
        while failures < (1 if site.model.program.is_linear else MOST_FAILURES):
            checkpoint()
            values = target if share >= 1 else site.values + share * (target - site.values)
            if (there := self._step(site, values)) is None:
                share, failures = min(share, 1.0) / 3, failures + 1
                continue
            self._sites.append(site := there)
            self._places = np.vstack([self._places, values])
            if share >= 1:
                return site
            share = 1.5 * share / (1 - share)
        self.edges.append(site)
        return None

    def _step(self, site: Site, values: Array) -> Site | None:
        space, find = self.space, site.find
        if (model := space.model(values)) is None:
            return None
        is_linear, mesh = model.program.is_linear, carried(find.mesh, site.model, model)
        try:
            changes: Sequence[tuple[float, Response]] = (
                [] if is_linear else [*zip(values - site.values, site.responses, strict=True)]
            )
            collocation, c = placed(model, predicted(find.state, changes, mesh.edges), mesh)
            if not is_linear and mesh.switches is None:
                # Refinement tries hard, which is dear where there is no solution.
                system, z = System.around(collocation, c, find.sizes)
                run = cs.iterate(system.residual, system.linearize_quickly, z, NEWTON)
                if run.status is not cs.Status.CONVERGED:
                    return None
                c = run.x * system.units
            refiner = Refiner(model, space.tol, space.deadline, find.sizes)
            found = refiner.from_coefficients(collocation, c)
        except (ArithmeticError, ValueError):  # The user's functions need not be defined here.
            return None
        if not (isinstance(found, Find) and found.isolated):
            return None
        if changes:
            held, guess = (
                replace(find, mesh=mesh, state=predicted(find.state, each, mesh.edges))
                for each in ([], changes)
            )
            step, miss = (guess.differences(f.state) / found.sizes for f in (held, found))
            if miss.max() > CORRECTION * step.max() + SLIGHT:
                return None
        return Site(space, values, model, found)
