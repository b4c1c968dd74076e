"""What a Jacobian will take in memory and time, known before any of it is built."""

from itertools import chain

from fextend._discrete.fronts import Plan, plan_for
from fextend._discrete.mesh import COARSEST, MOST_ENTRIES, PANEL_RESOLUTION, RESOLUTIONS, Mesh
from fextend._symbolic.program import Program

# With fewer unknowns, whole panels are factorised sooner than the coupling could be looked at.
MANY_UNKNOWNS = 6
# A sweep over whole panels carries every condition through every panel, and a frontal one only
# through those that it spans. That pays from this many conditions beyond the problem's order.
MANY_CONDITIONS = 24
# So many panels come from a table's knots, and each holds very little.
MANY_PANELS = 100
# A dense Jacobian is held several times over while it is factorised, and a sparse one once.
DENSE_COPIES = 3
# A front takes as long in Python as this many operations do.
FRONT_OVERHEAD = 2e6


def sparse_plan(program: Program, mesh: Mesh) -> Plan | None:
    """Return the plan of a sparse elimination, if that is quicker than taking panels whole."""
    unknowns = len(program.orders)
    has_many_interfaces = program.conditions.count - sum(program.orders) >= MANY_CONDITIONS
    if program.operators or not (unknowns >= MANY_UNKNOWNS or has_many_interfaces):
        return None
    if unknowns * mesh.entries(1) > DENSE_COPIES * MOST_ENTRIES:  # No order could make it fit.
        return None
    plan = plan_for(program, mesh)
    is_quicker = has_many_interfaces or _sparse_operations(plan) < _dense_operations(program, mesh)
    return plan if is_quicker else None


def entries(program: Program, mesh: Mesh) -> int:
    """Return the size of the Jacobian, to be held against ``MOST_ENTRIES``."""
    if (plan := sparse_plan(program, mesh)) is not None:
        return plan.entries // DENSE_COPIES
    dense = mesh.entries(len(program.orders))
    if program.operators:  # Each has matrices of its own, to the grid and to the probes.
        return mesh.panels * (dense + len(program.operators) * mesh.entries(1))
    return dense


def within_limit(program: Program, mesh: Mesh) -> Mesh | None:
    """Return the mesh if it fits, or else for many unknowns its panels with fewer modes."""
    fewer = (mesh.with_n(n) for n in RESOLUTIONS[::-1] if least_resolution(program) <= n < mesh.n)
    choices = chain([mesh], fewer if len(program.orders) >= MANY_UNKNOWNS else ())
    return next((each for each in choices if entries(program, each) <= MOST_ENTRIES), None)


def step_cost(program: Program, mesh: Mesh) -> float:
    """Return a model of the time of one step, in about microseconds."""
    plan = sparse_plan(program, mesh)
    operations = _dense_operations(program, mesh) if plan is None else _sparse_operations(plan)
    return (90 if mesh.panels == 1 else 250 + 60 * mesh.panels) + 8e-5 * operations


def least_resolution(program: Program, panels: int = 1) -> int:
    """Return the n at which refinement starts. In a large system a pass costs less than modes."""
    is_large = len(program.orders) >= MANY_UNKNOWNS or panels >= MANY_PANELS
    return COARSEST if is_large else PANEL_RESOLUTION


def _dense_operations(program: Program, mesh: Mesh) -> float:
    width = (mesh.entries(len(program.orders)) / mesh.panels) ** 0.5
    return float((mesh.panels * width) ** 3 if program.operators else mesh.panels * width**3)


def _sparse_operations(plan: Plan) -> float:
    return plan.operations + FRONT_OVERHEAD * len(plan.widths)
