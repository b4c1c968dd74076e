"""From eigenvectors to solutions: independent, of unit norm, and with a fixed sign."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fextend._clock import unhurried
from fextend._fourier_extension.reduced import grid
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._spectra.candidates import Candidates
from fextend._spectra.comparison import Estimates
from fextend._spectra.mode_meshes import next_n
from fextend._types import Array

# The first lobe that reaches this share of a mode's height is positive.
LOBE = 1e-3


def normalized(estimates: Estimates) -> Estimates:
    """Give each mode ∫|u|² = 1, and make those of one eigenvalue orthogonal.

    A part of an eigenvalue that is within its error of zero is dropped. A real problem's mode is
    then real if its eigenvalue is.
    """
    modes, errors = estimates.modes, estimates.errors
    if not len(modes):
        return estimates
    pencil, mesh, doubt = modes.pencil, modes.pencil.mesh, np.minimum(errors, 1e-3 * modes.sizes)
    real, imaginary = (
        np.where(np.abs(part) <= doubt, 0.0, part)
        for part in (modes.values.real, modes.values.imag)
    )
    values, vectors = real + 1j * imaginary, modes.vectors.astype(complex)
    roots = np.sqrt(mesh.widths)[:, None] * grid(mesh.n).roots
    weighted = modes.samples * pencil.scales[:, None, None] * roots
    weighted = weighted.reshape(len(modes), -1).T.astype(complex)
    is_real = (imaginary == 0) & (pencil.problem.parts == 1)
    same = np.abs(values[:, None] - values) <= doubt[:, None] + doubt
    leaders = same.argmax(axis=1)
    for leader in np.flatnonzero(np.bincount(leaders) > 1):
        group = np.flatnonzero(leaders == leader)
        rows, own = weighted[:, group], vectors[:, group]
        if is_real[group].all():  # Rounding may have made a conjugate pair of them.
            rows, own = (np.hstack([a.real, a.imag]) for a in (rows, own))
        mixes = _separating(rows, len(group), _ramp(modes))
        weighted[:, group], vectors[:, group] = rows @ mixes, own @ mixes
    # The phase that makes a mode as real as it can be. The ramp decides for a travelling wave.
    turns = np.exp(-0.5j * np.angle(_ramp(modes) @ weighted**2))
    heights = (weighted * turns).real / np.resize(roots, len(weighted))[:, None]
    lobes = (np.abs(heights) > LOBE * np.abs(heights).max(axis=0)).argmax(axis=0)
    turns *= np.sign(heights[lobes, range(len(modes))])
    vectors *= turns / np.linalg.norm(weighted, axis=0)
    vectors[:, is_real] = vectors[:, is_real].real
    vectors = vectors.real if is_real.all() else vectors
    return replace(estimates, modes=replace(modes, values=values, vectors=vectors))


def _ramp(modes: Candidates) -> Array:
    """Return a positive weight with no symmetry, for each unknown at each point."""
    mesh, count = modes.pencil.mesh, len(modes.pencil.space.orders)
    ramp = 2 + np.tanh(2 * (mesh.nodes - mesh.centre) / mesh.length - 0.3)
    return np.outer(np.linspace(1, 2, count), ramp).ravel()


def _separating(rows: Array, count: int, ramp: Array) -> Array:
    """Return the mixes of some columns that are orthogonal, both plainly and under a weight.

    The second demand picks one basis of an eigenspace, whatever rounding did.
    """
    basis, sizes, turn = np.linalg.svd(rows, full_matrices=False)
    basis, mixes = basis[:, :count], turn[:count].conj().T / sizes[:count]
    return np.asarray(mixes @ np.linalg.eigh(basis.conj().T @ (ramp[:, None] * basis))[1])


def _in_parts(
    unknowns: tuple[str, ...], sizes: dict[str, int]
) -> tuple[tuple[str, ...], dict[str, int], Array]:
    """Return the names and sizes of the unknowns' real and imaginary parts, and their rows."""
    parts = {f"{name}.{part}": name for name in unknowns for part in ("real", "imag")}
    ends = 2 * np.cumsum([0, *(sizes.get(name, 1) for name in unknowns)])
    rows = np.concatenate([np.arange(a + k, b, 2) for a, b in pairwise(ends) for k in (0, 1)])
    return tuple(parts), {part: sizes[name] for part, name in parts.items() if name in sizes}, rows


@dataclass(frozen=True, eq=False)
class Shapes:
    """Some modes, ready to be handed out at any amplitude. ``name`` is the eigenvalue's."""

    estimates: Estimates
    residuals: Array
    name: str
    tol: float

    @classmethod
    def of(cls, estimates: Estimates, name: str, tol: float) -> "Shapes":
        """Normalise some modes, and measure their residuals on a grid that they have not seen."""
        estimates = normalized(estimates)
        modes, pencil = estimates.modes, estimates.modes.pencil
        if not len(modes):
            return cls(estimates, np.zeros(0), name, tol)
        with unhurried():  # This costs little beside the modes that it would lose.
            other = pencil.problem.on(pencil.mesh.with_n(next_n(pencil.mesh.n)))
        residuals = other.largest_residuals(modes.values, pencil.embedded(modes.vectors, other))
        return cls(estimates, residuals, name, tol)

    def __len__(self) -> int:
        return len(self.estimates)

    def only(self, places: list[int]) -> "Shapes":
        """Return some of the modes."""
        chosen = np.array(places, dtype=int)
        return replace(self, estimates=self.estimates[chosen], residuals=self.residuals[chosen])

    def solutions(self) -> list[Solution]:
        """Return every mode, with unit norm."""
        return [self.solution(j) for j in range(len(self))]

    @cached_property
    def _series(self) -> Array:
        return self.estimates.modes.pencil.series(self.estimates.modes.vectors)

    @cached_property
    def _peaks(self) -> Array:
        modes = self.estimates.modes
        return np.outer(np.abs(modes.samples).max(axis=(1, 2, 3)), modes.pencil.scales)

    def solution(self, j: int, factor: complex = 1.0, doubt: float = 0.0) -> Solution:
        """Return mode j times a factor, whose relative error is ``doubt``."""
        estimates, modes = self.estimates, self.estimates.modes
        pencil, model = modes.pencil, modes.pencil.problem.model
        value, series = complex(modes.values[j]), self._series[j] * factor
        is_real = not value.imag and pencil.problem.parts == 1
        problem, errors = model.problem, abs(factor) * self._peaks[j]
        curves = Piecewise(pencil.mesh.edges, series.real if is_real else series)
        unknowns, sizes = problem.unknowns, dict(problem.sizes)
        if model.is_complex and pencil.problem.parts == 1:
            unknowns, sizes, rows = _in_parts(unknowns, sizes)
            curves, errors = replace(curves, series=curves.series[rows]), errors[rows]
        return Solution(
            unknowns=unknowns,
            variable=problem.variable,
            domain=problem.domain,
            parameters=model.parameters | {self.name: value.real if is_real else value},
            residual=float(self.residuals[j]),
            resolved=bool(estimates.overall[j] <= self.tol),
            isolated=True,
            n=pencil.mesh.n,
            parameter_errors={self.name: float(estimates.errors[j])},
            _curves=curves,
            _errors=tuple((errors * (estimates.mode_errors[j] + doubt)).tolist()),
            _free=(self.name,),
            _sizes=sizes,
        )
