"""Reading the user's guesses."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.size import least_resolution, within_limit
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._results.solution import Function, Solution
from fextend._results.solutions import Solutions
from fextend._results.spectra import Modes
from fextend._search.guess_meshes import containing, faithful_mesh, rough_mesh
from fextend._search.scales import first_mesh, first_resolution
from fextend._statement.model import Model
from fextend._statement.scipy_advice import advice_for
from fextend._types import Array

# A guess with a scaled residual below this is taken for a solution, and is kept as it is.
NEARLY_SOLVED = 1e-3


@dataclass(frozen=True)
class Guess:
    """A number or function for each unknown, or one function with a row for each."""

    model: Model
    parts: tuple[Any, ...]

    def start(self) -> tuple[Collocation, Array]:
        """Return the mesh on which to refine the guess, and its coefficients there.

        Newton's method is surest on a coarse mesh and a short domain, but there it can lose a
        delicate solution. So a guess that is nearly one gets a mesh that holds all of it.
        """
        model, domain = self.model, self.model.problem.domain
        mesh, is_held = first_mesh(model, first_resolution(model), rough=True), True
        if any(map(callable, self.parts)):
            mesh, is_held = self._rough(mesh)
        faithful = None if is_held else faithful_mesh(self._values, mesh, domain)
        if faithful and within_limit(model.program, faithful) is faithful:
            collocation = Collocation(model, faithful)
            system, z = System.around(collocation, c := self.on(collocation))
            if np.linalg.norm(system.residual(z)) < NEARLY_SOLVED:
                return collocation, c
        collocation = Collocation(model, mesh)
        return collocation, self.on(collocation)

    def on(self, collocation: Collocation) -> Array:
        """Return the guess's coefficients."""
        model, x = self.model, collocation.mesh.nodes
        values = self._on_grid(collocation.mesh)
        if not np.isfinite(values).all():
            raise ValueError("A guess is not finite everywhere in the domain. Give one that is.")
        if np.iscomplexobj(values) and not model.is_complex:
            remedy = advice_for(model.problem.equation).complex_guess
            raise TypeError(f"The guess is complex but the problem is real. {remedy}")
        free = dict(model.problem.free_parameters)
        if isinstance(source := self.parts[0], Solution):
            free.update({name: source.parameters[name] for name in free.keys() & source.parameters})
        return collocation.fit(
            model.real_parts(values).reshape(-1, *x.shape), model.real_parts(list(free.values()))
        )

    def _rough(self, mesh: Mesh) -> tuple[Mesh, bool]:
        """Return a mesh that sees the shape of the guess, and whether it holds all of it."""
        domain, source = self.model.problem.domain, self.parts[0]
        if is_infinite := truncation.is_infinite(self.model):
            mesh = containing(self._values, mesh, domain)
        if not isinstance(source, Solution) or source.domain != domain:
            mesh, is_held = rough_mesh(self._values, mesh)
            return mesh, is_held and not is_infinite
        edges = source._curves.edges
        if is_infinite:
            edges = edges[np.abs(edges - mesh.centre) < 3 * mesh.length]
        if len(edges) > 2 or is_infinite:
            mesh = mesh.cut(edges)
        n = max(source.n, least_resolution(self.model.program, len(edges)))
        return mesh.with_n(n), not is_infinite

    def _on_grid(self, mesh: Mesh) -> Array:
        source, problem = self.parts[0], self.model.problem
        if isinstance(source, Solution) and source.domain == problem.domain:
            curves = source._curves
            if len(self.parts) == 1 and len(curves.series) == self.model.components:
                return mesh.sample(curves)
        return self._values(mesh.nodes.ravel())

    def _values(self, x: Array) -> Array:
        problem = self.model.problem
        counts = [problem.sizes.get(name) or 1 for name in problem.unknowns]
        counts = counts if len(self.parts) > 1 else [sum(counts)]
        return np.concatenate([_sample(p, x, k) for p, k in zip(self.parts, counts, strict=True)])


def read_guesses(model: Model, guess: Any) -> list[Guess]:
    """Return the guesses in the ``guess`` argument of ``solve``."""
    if guess is None:
        return []
    names = model.problem.unknowns
    guesses = []
    for item in guess if isinstance(guess, list | Solutions | Modes) else [guess]:
        parts = item if isinstance(item, tuple) else (item,)
        if isinstance(item, tuple) and len(item) != len(names):
            raise ValueError(
                f"A tuple guess has one entry for each unknown ({', '.join(names)}), but this one "
                f"has {len(item)}. For several guesses, use a list."
            )
        for part in parts:
            if not (callable(part) or isinstance(part, numbers.Complex)):
                raise TypeError(
                    "A guess is a number, a function of x or a Solution, or for a system a tuple "
                    f"of these, not {type(part).__name__}. Interpolate tabulated values."
                )
        guesses.append(Guess(model, parts))
    return guesses


def _sample(part: Any, x: Array, count: int) -> Array:
    if isinstance(part, Function):  # An earlier solution may have had a shorter domain.
        x = np.clip(x, *part.domain)
    values = part(x.copy()) if callable(part) else part
    if isinstance(values, list | tuple) and len(values) == count:
        values = np.broadcast_arrays(x, *values)[1:]
    values = np.asarray(values)
    if values.dtype.kind not in "biufc" or values.shape not in ((), x.shape, (count, len(x))):
        raise ValueError(
            f"A guess returned {values.dtype} values of shape {values.shape} for x of shape "
            f"{x.shape}. Return one number for each point, in {count} row(s)."
        )
    return np.asarray(values + np.zeros((count, len(x))))
