"""The branches of solutions over a range of one parameter, as data, tables and a picture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from fextend._plots.diagram import Curve, plot_diagram
from fextend._results.branch import (
    LOOSE_ENDS,
    SPECIAL,
    Branch,
    BranchEnd,
    describe_ends,
    in_view,
    real_quantity,
    sheets,
)
from fextend._results.envelope import Height, envelope
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.orbit import Orbit
from fextend._results.ordinate import default_measure
from fextend._results.solution import Solution
from fextend._results.solutions import StopReason
from fextend._results.summary import error_columns
from fextend._results.table import Column, Table, known_digits, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SINGULAR_DIGITS = 11
_JUNCTIONS = BranchEnd.BRANCH_POINT, BranchEnd.HOPF_POINT, BranchEnd.PERIOD_DOUBLING


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiagramData:
    """All of a ``Diagram`` that needs no solver."""

    parameter: str
    interval: tuple[float, float]
    branches: tuple[Branch, ...]
    folds: tuple[Solution, ...]
    branch_points: tuple[Solution, ...]
    hopf_points: tuple[Solution, ...] = ()
    period_doublings: tuple[Solution, ...] = ()
    torus_points: tuple[Solution, ...] = ()
    stop_reason: StopReason
    message: str
    tol: float

    def __post_init__(self) -> None:
        marked = tuple(branch._marked(_special_points(self)) for branch in self.branches)
        object.__setattr__(self, "branches", marked)

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table of the solutions, branch by branch.

        ``branch`` is the place in ``branches``, ``sheet`` is the label that `at` gives, and
        ``point`` names the special points. Each keyword is a column, and gives its value for a
        solution, as in ``mid=lambda u: u(0.5)``.
        """
        branches = self.branches
        own = {
            "branch": [k for k, branch in enumerate(branches) for _ in branch],
            "sheet": [*chain(*sheets(branches))],
            "point": [name for branch in branches for name in branch._names],
        }
        return solution_frame([*chain(*branches)], quantities, [self.parameter], own)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: Callable[[Solution], float] | str | None = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the branches with their special points, and return the axes.

        Where stability is known, stable parts are solid and unstable parts dashed.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new figure.
        measure
            Gives the real number to plot for a solution, such as ``lambda u: u.integral()``. By
            default, the value at whichever point best keeps the branches apart. For a `Periodic`
            problem it may be ``"period"``, or the name of the unknown whose largest and smallest
            values are drawn, which by default is the first.
        label
            The name of the measure, for the vertical axis.
        """
        name, branches = self.parameter, self.branches
        own_label, heights = self._heights(measure)
        curves = [
            Curve(
                branch.values,
                np.array([heights[0](s) for s in branch]),
                in_view(branch),
                is_dotted=BranchEnd.NOT_ISOLATED in branch.ends,
                unstable=np.array([bool(s.unstable) for s in branch]),
                lower=np.array([heights[1](s) for s in branch]) if heights[1:] else None,
            )
            for branch in branches
        ]
        loose = [b[k] for b in branches for k in (0, -1) if b.ends[k] in LOOSE_ENDS]
        marked = _special_points(self) | {"unfinished": loose}
        marks = {
            kind: [(s.parameters[name], height(s)) for s in points for height in heights]
            for kind, points in marked.items()
        }
        labels = name, own_label if label is None else label
        noise = max((s.error for b in branches for s in b if s.resolved), default=0.0)
        return plot_diagram(ax, curves, marks, self.interval, labels, noise * self._is_level())

    def _heights(self, measure: Any) -> tuple[str, list[Height]]:
        """Return a label, and what gives the height of each line that a branch is drawn as."""
        if not self.branches and (measure is None or isinstance(measure, str)):
            return measure or "measure", []
        first = self.branches[0][0] if self.branches else None
        if isinstance(first, Orbit) and (measure is None or isinstance(measure, str)):
            return envelope(first, measure)
        if measure is None:
            default = default_measure(self.branches)
            return default.label, [default.of]
        label = getattr(measure, "__name__", "measure").replace("<lambda>", "measure")
        return label, [real_quantity(measure, "measure")]

    def _is_level(self) -> bool:
        """Whether all the solutions have one size, as on a trivial branch."""
        solutions = [solution for branch in self.branches for solution in branch]
        peaks = [np.abs(solution._curves.series).max() for solution in solutions]
        return bool(solutions) and bool(np.ptp(peaks) <= max(s.error for s in solutions))

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in _tables(self))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in _tables(self))


def _tables(diagram: DiagramData) -> list[Table]:
    """Return one table or two. The last ends with the diagram's message."""
    name, branches = diagram.parameter, diagram.branches
    low, high = diagram.interval
    overview = [
        Column("branch", [str(k) for k in range(len(branches))]),
        Column("period", [*map(_periods, branches)], is_words=True),
        Column("points", [str(len(branch)) for branch in branches]),
        Column(f"least {name}", [number(branch.values.min()) for branch in branches]),
        Column(f"greatest {name}", [number(branch.values.max()) for branch in branches]),
        Column("growing modes", [*map(_growing_modes, branches)], is_words=True),
        Column("ends", [describe_ends(branch) for branch in branches], is_words=True),
    ]
    title = f"Branches for {name} from {low:g} to {high:g}"
    special = [(kind, s) for kind, points in _special_points(diagram).items() for s in points]
    if not special:
        return [Table(overview, diagram.message, title)]
    special.sort(key=lambda item: item[1].parameters[name])
    owners = [
        [str(k) for k, b in enumerate(branches) if any(s is own for own in b)] for _, s in special
    ]
    points = [
        Column("point", [_named(kind, s) for kind, s in special], is_words=True),
        Column(name, [parameter_digits(s, name) for _, s in special]),
        Column(
            "frequency", ["" if s.frequency is None else number(s.frequency) for _, s in special]
        ),
        Column("period", [number(p) if (p := getattr(s, "period", 0)) else "" for _, s in special]),
        *error_columns([solution for _, solution in special]),
        Column("on branches", [", ".join(each) for each in owners], is_words=True),
    ]
    return [Table(overview, title=title), Table(points, diagram.message)]


def parameter_digits(point: Solution, name: str) -> str:
    """Return a parameter at a located point, to the digits that are known."""
    return known_digits(
        point.parameters[name], point.parameter_errors.get(name, 0), SINGULAR_DIGITS
    )


def _special_points(diagram: DiagramData) -> dict[str, Sequence[Solution]]:
    return {kind: getattr(diagram, name) for kind, name in SPECIAL.items()}


def _named(kind: str, point: Solution) -> str:
    return f"{point.criticality} {kind}" if isinstance(point, Orbit) and point.criticality else kind


def _periods(branch: Branch) -> str:
    """Return the range of the periods, if it is a branch of a ``Periodic`` problem."""
    own = [s for s in _own_points(branch) if isinstance(s, Orbit)]
    if not (periods := [s.period for s in own if s.period]):
        return "equilibria" * bool(own)
    return " to ".join(dict.fromkeys(f"{period:.4g}" for period in (min(periods), max(periods))))


def _own_points(branch: Branch) -> Sequence[Solution]:
    """Return all but the ends at which it meets another branch, for those are the other's."""
    ends = [end in _JUNCTIONS for end in branch.ends]
    return branch[ends[0] : len(branch) - ends[1]]


def _growing_modes(branch: Branch) -> str:
    """Return their numbers in order along a branch."""
    own = _own_points(branch)
    counts = [str(k) for k, _ in groupby(s.unstable for s in own if s.unstable is not None)]
    return ", ".join(counts if len(counts) <= 8 else [*counts[:6], "…", counts[-1]])
