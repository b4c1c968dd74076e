"""A known solution, computed again at a resolution of the user's choice."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fextend._clock import Deadline, OutOfTime, checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._refine.outcome import Find
from fextend._refine.passes import placed
from fextend._refine.refine import Refiner
from fextend._refine.settle import settle
from fextend._refine.tolerances import ASTRAY, INDISTINCT, WORTH_REPORTING
from fextend._refine.verify import verify
from fextend._results.solutions import StopReason
from fextend._statement.model import Model
from fextend._types import Array

# A search that was cut short still has this many seconds in which to bring its finds to n.
GRACE = 0.5


def refitted(
    model: Model, finds: Sequence[Find], n: int, deadline: Deadline
) -> tuple[list[Find], StopReason | None]:
    """Return the finds at resolution ``n``, and what cut that short, if anything did.

    Those that there was no time for are returned as they are, on their own meshes.
    """
    done, reason = [], None
    try:
        with Deadline(deadline.at + GRACE).enforced():
            for find in finds:
                done.append(at_resolution(model, find, plain_panels(model, find, n)))
    except OutOfTime:
        reason = StopReason.TIME_LIMIT
    except KeyboardInterrupt:
        reason = StopReason.INTERRUPTED
    return [*done, *finds[len(done) :]], reason


def at_resolution(model: Model, find: Find, mesh: Mesh) -> Find:
    """Return the solution on ``mesh`` that stands for ``find``, and its true error."""
    return on_mesh(model, find, mesh)[0]


def on_mesh(model: Model, find: Find, mesh: Mesh) -> tuple[Find, bool]:
    """Return the least-squares solution on ``mesh`` that stands for ``find``, and True.

    If the mesh is so coarse that Gauss–Newton leaves for another solution or for none, return the
    nearest fit to ``find``, and False.
    """
    checkpoint()
    collocation = Collocation(model, mesh)
    c = collocation.space.fit(mesh.sample(find.state.functions), find.state.scalars)
    settled = settle(collocation, c, find.sizes, careful=True)
    coarse = _compared(model, find, settled.system, settled.z)
    if _has_strayed(model, find, coarse):
        return _compared(model, find, *System.around(collocation, c, find.sizes)), False
    return coarse, True


def _compared(model: Model, find: Find, system: System, z: Array) -> Find:
    state, check = system.state(z), verify(system, z)
    state = truncation.with_tails(model, state, find.sizes)
    residual = check.residual if check else np.inf
    coarse = replace(find, state=state, mesh=system.mesh, residual=residual)
    errors = np.maximum(find.differences(state), coarse.differences(find.state))
    if model.is_complex:
        pairs = errors[: len(errors) - model.program.inner_values].reshape(-1, 2)
        pairs[:] = np.hypot(pairs[:, :1], pairs[:, 1:])
    return replace(coarse, errors=errors + find.errors)


def _has_strayed(model: Model, find: Find, coarse: Find) -> bool:
    if model.program.is_linear or not find.isolated or coarse.error <= WORTH_REPORTING:
        return False
    if not coarse.error < ASTRAY:
        return True
    refiner = Refiner(model, INDISTINCT, Deadline(), find.sizes)
    refined = refiner.resolve(*placed(model, coarse.state, find.mesh))
    return isinstance(refined, Find) and not refined.is_same(find)


def plain_panels(model: Model, find: Find, n: int) -> Mesh:
    """Return panels between breakpoints and switch points. An infinite domain keeps its own."""
    if truncation.is_infinite(model):
        return find.mesh.with_n(n)
    mesh, switches = truncation.plain_mesh(model, n), find.mesh.switches
    return mesh if switches is None else replace(mesh.cut(switches.x), switches=switches)
