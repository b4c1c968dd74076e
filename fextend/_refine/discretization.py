"""What the search and a convergence study need of a discretisation, and the default one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.complex_system import check_basis
from fextend._discrete.mesh import MOST_ENTRIES
from fextend._discrete.size import entries
from fextend._refine.fixed import on_mesh, plain_panels, refitted
from fextend._refine.outcome import Find, Miss
from fextend._refine.refine import Refiner
from fextend._refine.series import Series
from fextend._refine.size_limit import check_size
from fextend._results.solutions import StopReason
from fextend._statement.model import Model
from fextend._types import Array


class Discretization(Protocol):
    """The functions among which solutions are computed: ``Panels``, or one ``Series``."""

    @property
    def remedy(self) -> str | None:
        """What to do about too large an error, if it is the user who chose the resolution."""

    def refine(
        self,
        collocation: Collocation,
        c: Array,
        typical: Array | None = None,
        known: Sequence[Find] = (),
    ) -> Find | Miss:
        """Turn a rough start into a verified solution, which may be one that is ``known``.

        ``typical`` scales the variables that are zero.
        """

    def reported(self, finds: Sequence[Find]) -> tuple[list[Find], StopReason | None]:
        """Return the finds as the user gets them, and what cut that short, if anything did.

        The search keeps them more accurate than that, so that it can tell them apart.
        """

    def at_resolution(self, find: Find, n: int) -> tuple[Find, bool]:
        """Return a solution with modes −n..n and True, or else the nearest fit to it and False."""

    def is_affordable(self, find: Find, n: int) -> bool:
        """Whether ``at_resolution`` would stay within the limit on size."""


@dataclass(frozen=True)
class Panels:
    """A reduced Fourier extension on each of as many panels as ``tol`` needs.

    With ``n``, solutions are reported at that resolution, on the panels between breakpoints.
    """

    model: Model
    tol: float
    deadline: Deadline
    n: int | None = None

    @property
    def remedy(self) -> str | None:
        return None if self.n is None else "Raise n or leave it out."

    def refine(
        self,
        collocation: Collocation,
        c: Array,
        typical: Array | None = None,
        known: Sequence[Find] = (),
    ) -> Find | Miss:
        refiner = Refiner(self.model, self.tol, self.deadline, typical)
        return refiner.from_coefficients(collocation, c)

    def reported(self, finds: Sequence[Find]) -> tuple[list[Find], StopReason | None]:
        if self.n is None:
            return list(finds), None
        return refitted(self.model, finds, self.n, self.deadline)

    def at_resolution(self, find: Find, n: int) -> tuple[Find, bool]:
        return on_mesh(self.model, find, plain_panels(self.model, find, n))

    def is_affordable(self, find: Find, n: int) -> bool:
        return entries(self.model.program, plain_panels(self.model, find, n)) <= MOST_ENTRIES


def discretization_for(
    model: Model,
    tol: float,
    deadline: Deadline,
    n: int | None = None,
    basis: Any = None,
    method: str = "good",
) -> Discretization:
    """Return the discretisation that the user asked for, or refuse what it cannot hold."""
    if basis is None:
        check_size(model, n)
        return Panels(model, tol, deadline, n)
    if n is not None:
        raise ValueError("A basis has its own n. Give n or basis, but not both.")
    check_basis(model, basis)
    check_size(model, None)
    series = Series(model, tol, deadline, basis, method)
    series.check()
    return series
