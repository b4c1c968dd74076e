"""Reading the user's guesses."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import LARGEST_SINGLE_PANEL, PANEL_RESOLUTION, Mesh, resolution_above
from fextend._discrete.size import least_resolution
from fextend._refine import truncation
from fextend._results.solution import Function, Solution
from fextend._results.solutions import Solutions
from fextend._results.spectra import Modes
from fextend._search.scales import first_mesh, first_resolution
from fextend._statement.model import Model
from fextend._statement.scipy_advice import advice_for
from fextend._types import EPSILON, Array

# A guess still bends where it leaves its chord by this share of its range.
BEND = 1e-3
# A mesh misses a guess whose peaks it cuts short by this share. Its panels are halved so often.
MISSED, MOST_HALVINGS = 0.1, 30

_RATIO = 1.1
_OUTWARDS = 0.01 * _RATIO ** np.arange(140)  # In units of the first cut-off.
_NEAR_END = 1 - np.geomspace(1e-9, 1e-2, 8)
_PROBES = np.concatenate([-_NEAR_END, np.linspace(-0.99, 0.99, 201), _NEAR_END])


@dataclass(frozen=True)
class Guess:
    """A number or function for each unknown, or one function with a row for each."""

    model: Model
    parts: tuple[Any, ...]

    def start(self) -> tuple[Collocation, Array]:
        """Return the mesh on which to refine the guess, and its coefficients there."""
        collocation = Collocation(self.model, self._mesh())
        return collocation, self.on(collocation)

    def on(self, collocation: Collocation) -> Array:
        """Return the guess's coefficients."""
        model, x = self.model, collocation.mesh.nodes
        values = self._values(x.ravel())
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

    def _mesh(self) -> Mesh:
        mesh, source = (
            first_mesh(self.model, first_resolution(self.model), rough=True),
            self.parts[0],
        )
        if not any(map(callable, self.parts)):
            return mesh
        if not isinstance(source, Solution) or source.domain != self.model.problem.domain:
            return self._resolving(self._containing(mesh))
        edges, mesh = source._curves.edges, self._containing(mesh)
        if truncation.is_infinite(self.model):
            edges = edges[np.abs(edges - mesh.centre) < 3 * mesh.length]
        return mesh.cut(edges).with_n(
            max(source.n, least_resolution(self.model.program, len(edges)))
        )

    def _containing(self, mesh: Mesh) -> Mesh:
        """Move each cut-off out, until it is well past the last bend of the guess."""
        edges = mesh.edges.copy()
        for side in (0, -1):
            if math.isinf(self.model.problem.domain[side]):
                reach = edges[side] - mesh.centre
                x = mesh.centre + reach * _OUTWARDS
                try:
                    values = self._values(x)
                except (ValueError, ArithmeticError):  # As from a table that ends sooner.
                    continue
                chords = (_RATIO * values[:, :-2] + values[:, 2:]) / (1 + _RATIO)
                sizes = np.maximum.accumulate(np.abs(values - values[:, :1]), axis=1)[:, 2:]
                bends = (
                    np.abs(values[:, 1:-1] - chords) > BEND * sizes + EPSILON * np.abs(chords) * 8
                )
                last = np.flatnonzero(bends.any(axis=0)).max(initial=0)
                if last < bends.shape[1] - 1 and _OUTWARDS[last] > 0.5:
                    edges[side] = x[last] + reach
        if (edges == mesh.edges).all():
            return mesh
        n = min(resolution_above(mesh.n * np.ptp(edges) / mesh.length), LARGEST_SINGLE_PANEL)
        return Mesh(edges, n if mesh.panels == 1 else mesh.n, mesh.centre, float(np.ptp(edges)))

    def _resolving(self, first: Mesh) -> Mesh:
        """Halve the panels whose points miss the shape of the guess. A jump is left as it is."""
        mesh = first
        for _ in range(MOST_HALVINGS):
            nodes, probes = mesh.nodes.ravel(), mesh.points(_PROBES).ravel()
            values = self._values(np.concatenate([nodes, probes])).real
            seen, truth = values[:, : len(nodes)], values[:, len(nodes) :]
            missed = np.abs(truth - [np.interp(probes, nodes, row) for row in seen])
            lacking = (missed > MISSED * np.abs(truth).max(axis=1, keepdims=True)).any(axis=0)
            if not lacking.any():
                return mesh
            panels = np.unique(np.flatnonzero(lacking) // len(_PROBES))
            if len(panels) > MOST_HALVINGS:
                break
            mesh = mesh.cut(mesh.edges[panels] + mesh.widths[panels] / 2).with_n(PANEL_RESOLUTION)
        return first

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
