"""One sheet of solutions over the space of several parameters, computed wherever it is asked.

A ``Follower`` keeps to one curve in one parameter and rounds its folds. A fit asks for scattered
points in several, and must stop at a fold. So each is predicted from the nearest known point,
in shorter steps if need be.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import core_solvers as cs
from fextend._clock import Deadline, checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.parameters import carried
from fextend._discrete.system import System
from fextend._paths.extended import length
from fextend._refine import truncation
from fextend._refine.outcome import Find, differences
from fextend._refine.passes import placed
from fextend._refine.refine import Refiner
from fextend._statement.model import Model
from fextend._studies.response import Linearized, Response, predicted
from fextend._types import Array

# A step stays on its sheet if Newton's method corrects it by less than this share of its length,
# or than this share of the solution's size.
CORRECTION, SLIGHT = 0.5, 1e-3
# Convergence is quadratic, so a step this short leaves an error below any usual tolerance.
NEWTON = cs.Settings(max_iterations=6, step_tolerance=1e-6, line_search=cs.QuadraticLineSearch(0.3))
# A step is short below this share of the parameters.
SHORT = 2e-2
# A sheet ends where so many short steps fail on the way to one target.
MOST_FAILURES = 3
# That end is located no more finely than this share of the parameters.
FINEST = 1e-7
# Beyond an end, nothing is tried within the cone of this cosine.
CONE = 0.9
# The most steps towards one target, and the most sites to remember.
MOST_STEPS, MOST_SITES = 60, 400
# A system is scaled anew once a variable has grown or shrunk by this factor.
RESCALED = 4.0
# Below this share of its scale, a parameter counts as zero when distances are measured.
NEAR_ZERO = 1e-2


@dataclass(frozen=True)
class ParameterSpace:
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
    """A solution at some values of the parameters.

    A trial need only fit its own grid. ``checked`` are the last values that were verified.
    """

    space: ParameterSpace
    values: Array
    model: Model
    find: Find
    checked: Array | None = None
    solved: tuple[System, Array] | None = None

    @cached_property
    def linear(self) -> Linearized:
        """Its Jacobian."""
        return Linearized(*self.solved) if self.solved else Linearized.at(self.model, self.find)

    @cached_property
    def responses(self) -> list[Response]:
        """Its derivative by each parameter."""
        pairs = zip(self.space.names, self.space.units(self.values), strict=True)
        return [self.linear.response(name, unit, precise=False) for name, unit in pairs]

    @property
    def slopes(self) -> Array:
        """The same, in the coordinates of ``linear``."""
        return np.array([response.dz for response in self.responses])

    @cached_property
    def rates(self) -> Array:
        """For each parameter, the faster relative change: its own, or the solution's."""
        rates = [
            np.append(np.abs(state.functions.series).max(axis=(1, 2)), np.abs(state.scalars))
            for state, *_ in self.responses
        ]
        own = 1 / self.space.units(self.values)
        return np.asarray(np.maximum((rates / self.find.sizes).max(axis=1), own))

    def verified(self) -> "Site | None":
        """Return it checked off its grid, and refined if need be."""
        if self.solved is None:
            return self
        system, z = self.solved
        refiner = Refiner(self.model, self.space.tol, self.space.deadline, self.find.sizes)
        find = refiner.from_settled(system, z)
        if not (isinstance(find, Find) and find.isolated):
            return None
        site = Site(self.space, self.values, self.model, find)
        if find.mesh is self.find.mesh:
            vars(site)["linear"] = self.linear  # Nothing has moved, so the factors still hold.
        return site


class ParameterSheet:
    """The solutions that can be reached from a seed with no fold on the way.

    Each is predicted from the nearest that is known. ``walls`` are where it was found to end: a
    site, and the short step from there that failed.
    """

    def __init__(self, seed: Site) -> None:
        self.seed, self.space = seed, seed.space
        self.walls: list[tuple[Site, Array]] = []
        # For the search: the steps in all and at its last gain, and the costs that it has met.
        self.steps, self.last_gain, self.least_cost = 0, 0, np.inf
        self.fits: list[tuple[float, Array]] = []
        self.is_careful = False  # Whether every trial is verified.
        self.ceiling = np.inf * seed.find.sizes  # No step is taken from a larger solution.
        self._sites, self._places = [seed], seed.values[None]
        self._known: dict[bytes, Site | None] = {seed.values.tobytes(): seed}

    def at(self, values: Array) -> Site | None:
        """Return the sheet's solution at some values, or None if it does not reach them."""
        if (key := values.tobytes()) not in self._known:
            if len(self._sites) > MOST_SITES:
                self._keep([*self._sites[: -MOST_SITES // 4 : 2], *self._sites[-MOST_SITES // 4 :]])
            self._known[key] = None if self._is_walled_off(values) else self._reach(values.copy())
        return self._known[key]

    def distrust_trials(self) -> None:
        """Forget the solutions that were not verified, and verify all from now on."""
        self.is_careful = True
        self._keep([site for site in self._sites if site.solved is None])

    def _keep(self, sites: list[Site]) -> None:
        self._sites, self._places = sites, np.array([site.values for site in sites])
        self._known = {site.values.tobytes(): site for site in sites}

    def _is_walled_off(self, target: Array) -> bool:
        for site, failed in self.walls:
            units = self.space.units(site.values)
            step, way = failed / units, (target - site.values) / units
            reach = step @ way / (size := np.linalg.norm(step))
            if reach > max(2 * size * (size > FINEST), CONE * np.linalg.norm(way)):
                return True
        return False

    def _reach(self, target: Array) -> Site | None:
        gaps = np.abs(self._places - target)
        order = (gaps / self.space.units(target)).sum(axis=1).argsort().tolist()
        site, share, failures = self._sites[order[0]], 1.0, 0
        if not (is_linear := site.model.program.is_linear):
            # Beside a fold, a site is a poor start however near it is.
            choices = {*order[:1], *order[len(order) // 8 :: 1 + len(order) // 4], 0}
            site = self._sites[min(choices, key=lambda k: gaps[k] @ self._rates(k))]
        for _ in range(1 if is_linear else MOST_STEPS):
            checkpoint()
            self.steps += 1
            if not is_linear and (site.find.sizes > self.ceiling).any():
                return None
            values = target if share >= 1 else site.values + share * (target - site.values)
            if (there := self._step(site, values)) is None:
                step, share = values - site.values, min(share, 1.0) / 3
                failures += (np.abs(step) < SHORT * self.space.units(site.values)).all()
                if failures == MOST_FAILURES:
                    self.walls.append((site, step))
                    return None
                continue
            self._sites.append(site := there)
            self._places = np.vstack([self._places, values])
            if share >= 1:
                return site
            share = 2 * share / (1 - share)
        return None

    def _rates(self, k: int) -> Array:
        try:
            return self._sites[k].rates
        except FloatingPointError:
            return np.full(len(self.space.names), np.inf)

    def _step(self, site: Site, values: Array) -> Site | None:
        if (model := self.space.model(values)) is None:
            return None
        try:
            mesh = carried(site.find.mesh, site.model, model)
            if mesh.switches is not None or model.program is not site.model.program:
                return self._refined_anew(site, values, model, mesh)
            return self._corrected(site, values, site.linear.system.with_model(model, mesh))
        except (ArithmeticError, ValueError):  # The user's functions need not be defined here.
            return None

    def _refined_anew(self, site: Site, values: Array, model: Model, mesh: Mesh) -> Site | None:
        """Take a step over which the switch points move, or the program itself changes."""
        changes = zip(values - site.values, site.responses, strict=True)
        held = predicted(site.find.state, [], mesh.edges)
        guess = predicted(site.find.state, changes, mesh.edges)
        collocation, c = placed(model, guess, mesh)
        if mesh.switches is None and not model.program.is_linear:
            system, z = System.around(collocation, c, site.find.sizes)
            run = cs.iterate(system.residual, system.linearize_quickly, z, NEWTON)
            if run.status is not cs.Status.CONVERGED:
                return None
            c = run.x * system.units
        there = _refined(self.space, values, model, collocation, c, site.find)
        if there is None or model.program.is_linear:
            return there
        step, miss = (
            differences(mesh, guess, s) / there.find.sizes for s in (held, there.find.state)
        )
        return there if miss.max() <= CORRECTION * step.max() + SLIGHT else None

    def _corrected(self, site: Site, values: Array, system: System) -> Site | None:
        """Apply Newton's method on a site's mesh, and refine only if that no longer serves."""
        space, model, z = self.space, system.model, site.linear.z
        if model.program.is_linear:
            run = cs.iterate(system.residual, system.linearize_quickly, z, NEWTON)
        else:
            step = (values - site.values) @ site.slopes
            run = cs.iterate(system.residual, system.linearize_quickly, z + step, NEWTON)
            is_astray = length(run.x - z - step) > CORRECTION * length(step) + SLIGHT
            if is_astray or run.status is not cs.Status.CONVERGED:
                return None  # Refinement tries hard, which is dear where there is no solution.
        z, checked = run.x, site.values if site.checked is None else site.checked
        ratios, misfit = system.scales_at(z) / system.scales, run.history[-1].residual_norm
        # A cut-off, a jump or a narrow feature that the mesh has lost does not show on its grid.
        is_plain = model.has_edges_of(site.model) or model.breakpoints == site.model.breakpoints
        is_near = (np.abs(values - checked) < SHORT * space.units(values)).all()
        if (
            self.is_careful
            or not (is_near or (is_plain and not truncation.is_infinite(model)))
            or not (misfit < space.tol and np.abs(np.log(ratios)).max() < np.log(RESCALED))
        ):
            return _refined(space, values, model, system.collocation, z * system.units, site.find)
        state, sizes = system.state(z), system.scales_at(z)
        state = truncation.with_tails(model, state, sizes)
        find = Find(state, system.mesh, misfit * sizes, sizes, misfit, True, ())
        return Site(space, values, model, find, checked, (system, z))


def _refined(
    space: ParameterSpace,
    values: Array,
    model: Model,
    collocation: Collocation,
    c: Array,
    near: Find,
) -> Site | None:
    find = Refiner(model, space.tol, space.deadline, near.sizes).from_coefficients(collocation, c)
    return Site(space, values, model, find) if isinstance(find, Find) and find.isolated else None
