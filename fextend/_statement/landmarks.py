"""Where a problem's coefficients jump, bend or are concentrated."""

from functools import cached_property

from fextend._statement.calls import RecordedCall
from fextend._statement.edges import Edges, find_edges
from fextend._statement.outline import outline
from fextend._statement.sampling import find_span
from fextend._statement.statement import Statement
from fextend._symbolic.program import Program


class Landmarks:
    """Where a problem's coefficients jump or change quickly. Models that agree on that share it."""

    def __init__(
        self, equation: RecordedCall, bc: RecordedCall, problem: Statement, program: Program
    ) -> None:
        self._equation, self._bc, self._problem = equation, bc, problem
        self._program = program

    @cached_property
    def edges(self) -> Edges:
        domain, stated = self._problem.domain, self._problem.breakpoints
        sided = [leaf.point for leaf in self._program.point_values if leaf.side]
        if self._program.is_autonomous:
            return Edges(tuple(sorted({*sided, *stated})))
        return find_edges(self._equation, self._bc, domain, sided, stated)

    @cached_property
    def outline(self) -> tuple[float, ...]:
        with_slopes = any(leaf.order for leaf in self._program.coefficients)
        return outline(self.edges, self._equation.functions_of_x, with_slopes)

    @cached_property
    def features(self) -> list[float]:
        if not self._program.coefficients:
            return []
        try:
            return find_span(self._equation.functions_of_x, self._problem.domain, self.edges.sites)
        except ValueError:  # A table may not reach as far as infinity.
            return []
