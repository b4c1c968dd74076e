"""Refusing a problem that is past the size limits."""

from fextend._arguments import check_whole
from fextend._discrete.mesh import LARGEST_N, MOST_ENTRIES
from fextend._discrete.size import MANY_UNKNOWNS, entries, least_resolution
from fextend._refine.truncation import plain_mesh
from fextend._statement.model import Model


def check_size(model: Model, n: int | None) -> None:
    """Refuse a resolution or a system past the size limits, before any memory is taken."""
    if n is not None:
        check_whole("n", n, 1)
        if n > LARGEST_N:
            raise ValueError(
                f"n = {n} is past the limit of {LARGEST_N}. Leave n out, and the solver will "
                "divide the domain into as many panels as the solution needs."
            )
    elif len(model.program.orders) + len(model.breakpoints) < MANY_UNKNOWNS:
        return
    mesh = plain_mesh(model, max(n or 0, least_resolution(model.program, len(model.breakpoints))))
    unknowns = len(model.program.orders)
    if (size := entries(model.program, mesh)) > MOST_ENTRIES:
        raise ValueError(
            f"{unknowns} real unknown(s) on {mesh.panels} panel(s) of n = {mesh.n} need a Jacobian "
            f"of {size:,} entries, past the limit of {MOST_ENTRIES:,}. Use fewer "
            "unknowns, couplings or breakpoints, or a smaller n."
        )
