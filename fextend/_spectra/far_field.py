"""Where to cut off an infinite domain at first, and whether to move the cut-off out."""

import numpy as np

from fextend._discrete.mesh import COARSEST, Mesh
from fextend._refine.truncation import landmarks, plain_mesh
from fextend._spectra import mode_meshes
from fextend._spectra.boundary import layers
from fextend._spectra.dispersion import Dispersion
from fextend._spectra.pencil import LinearProblem
from fextend._spectra.selection import Request, Selection, select

# The lowest modes take shape where the coefficients' contrast is in this range.
FLAT, STEEP = 1e-2, 30.0
# The factor between trial lengths, and how many are tried.
STRIDE, MOST_STRIDES = 8.0, 20
# An infinite end is moved out to this many times the length of the first mesh, and no further.
FARTHEST = 2.0**16


def natural_mesh(problem: LinearProblem, n: int) -> Mesh:
    """Return a mesh that ends about where the lowest modes take shape, in any units."""
    model = problem.model
    span = float(np.ptp(landmarks(model) or [0.0]))
    first = span or 1.0

    def contrast(reach: float) -> float:
        mesh = plain_mesh(model, COARSEST, (reach, reach), rough=True)
        return float(Dispersion(problem.on(mesh)).contrasts[np.isinf(model.problem.domain)].max())

    reach, level = first, contrast(first)
    is_steep = level > STEEP
    for _ in range(MOST_STRIDES):
        if (level <= STEEP) if is_steep else (level >= FLAT):
            return plain_mesh(model, n, (reach, reach))
        reach *= 1 / STRIDE if is_steep else STRIDE
        last, level = level, contrast(reach)
        if STRIDE**2 * reach < span:  # What varies lies between the landmarks.
            break
        if not is_steep and level <= 2 * last:  # The coefficients level off.
            break
    if not level:  # Only a condition can give a length.
        pencil = problem.on(plain_mesh(model, COARSEST, (first, first), rough=True))
        rates = [layer.rate for layer in layers(pencil, np.geomspace(1e-15, 1e15, 91))]
        if rates and (len(landmarks(model)) == 1 or min(rates) * first < 1):
            first = STRIDE / min(rates)
    return plain_mesh(model, n, (first, first))


def bound_modes(problem: LinearProblem, selection: Selection, request: Request) -> int:
    """Return how many of the wanted modes show with the ends as far out as they can go."""
    mesh = selection.candidates.pencil.mesh.with_n(COARSEST)
    factors = FARTHEST * mesh.length / np.abs(mesh.edges[[0, -1]] - mesh.centre)
    far = mode_meshes.longer(mesh, factors * selection.unbound, 2 * STRIDE)
    # So coarse a mesh may not show all the modes that are known, but it shows the widest.
    before, after = (select(problem.on(m), request, selection.shift).chosen for m in (mesh, far))
    return len(selection.chosen) + len(after) - len(before)
