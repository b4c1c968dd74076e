"""A theorem about a problem's solutions, and what was left undecided."""

import html
import textwrap
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING

import numpy as np

from fextend._plots.profiles import plot_nothing, plot_together
from fextend._plots.proof import plot_exclusion
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.function import profiles
from fextend._results.solution import Solution
from fextend._results.summary import columns
from fextend._results.table import NOTE_WIDTH, Column, Table
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PRINTED = 4
# A proof says nothing of these, so its table leaves them out.
_ESTIMATES = ("branch", "unstable", "error", "in", "residual", "note")


@dataclass(frozen=True, eq=False)
class Exclusion:
    """The free values, which have these ``names`` at the first of the two ``ends``.

    A box of them is a low and a high corner. ``whole`` holds all that the region allows, and
    ``open`` and ``dropped`` are stacks of boxes. The latter are a sample of those ruled out, with
    the x at which each was in ``depths``. ``proved`` are the values of the proved solutions.
    """

    names: tuple[str, ...]
    variable: str
    ends: tuple[float, float]
    whole: Array
    open: Array
    dropped: Array
    depths: Array
    proved: Array

    def __str__(self) -> str:
        boxes = [
            " and ".join(
                f"{_rounded(a, 10, ROUND_FLOOR)} <= {name} <= {_rounded(b, 10, ROUND_CEILING)}"
                for name, a, b in zip(self.names, *box, strict=True)
            )
            or "the conditions hold"
            for box in self.open[:MOST_PRINTED]
        ]
        more = len(self.open) - len(boxes)
        rest = f", or in {more} more of the boxes in .undecided" * bool(more)
        return f"where, at {self.variable} = {self.ends[0]:.10g}, {', or '.join(boxes)}{rest}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Proof:
    """What `prove` established. It prints as a theorem, followed by whatever is not proved.

    Attributes
    ----------
    solutions : tuple of Solution
        The computed solutions that the theorem speaks of.
    radii : ndarray
        For each, a proved bound on its distance from a true solution: the largest difference over
        the domain, in any unknown or free parameter. It is infinite where the proof failed.
    exists : bool
        Whether all are proved to exist, to be isolated and to be distinct.
    complete : bool
        Whether every solution in the region is proved to be one of them. False with no region.
    theorem : str
        The problem and the claims. Empty if nothing is proved.
    message : str
        What is not proved, and why. Empty if all is.
    seconds : float
        The time taken.
    """

    solutions: tuple[Solution, ...]
    radii: Array
    exists: bool
    complete: bool
    theorem: str
    message: str
    seconds: float
    _notes: tuple[str, ...]
    _assumptions: str
    _exclusion: Exclusion | None

    @property
    def undecided(self) -> list[dict[str, tuple[float, float]]]:
        """The boxes of free initial values in which another solution may start.

        They are taken at the end where the conditions leave fewer values free, or else at the left.
        """
        if (exclusion := self._exclusion) is None:
            return []
        return [
            {name: (a, b) for name, a, b in zip(exclusion.names, *box, strict=True)}
            for box in exclusion.open.tolist()
        ]

    def __bool__(self) -> bool:
        raise TypeError(
            "A proof may be partial, so it has no truth value. Test .exists or .complete."
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw which free initial values are excluded, proved and left open, and return the axes.

        With no region, or no free value, it draws the solutions, each labelled with its radius.
        """
        if (e := self._exclusion) is not None and e.names:
            labels = (*(f"{name} at {e.variable} = {e.ends[0]:g}" for name in e.names), e.variable)
            return plot_exclusion(
                ax, labels, e.ends, e.whole, e.dropped, e.depths, e.proved, e.open
            )
        if not self.solutions:
            return plot_nothing(ax, "No solution")
        layout, drawn = profiles(self.solutions)
        captions = (f"radius {cell}" if cell else "not proved" for cell in self._radii)
        for k, caption in enumerate(captions):
            drawn[k] = replace(drawn[k], caption=f"{k}: {caption}", notes=[caption])
        return plot_together(ax, layout, drawn)

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table as `Solutions` does, with each solution's radius."""
        return solution_frame(self.solutions, quantities, own={"radius": self.radii})

    def __repr__(self) -> str:
        parts = [*self._heading, Table(self._columns).text(), self.message, self._assumptions]
        words = {*self._heading[:1], *self._heading[-1:], self.message, self._assumptions}
        return "\n".join(_filled(part) if part in words else part for part in parts if part)

    def _repr_html_(self) -> str:
        def paragraph(text: str) -> str:
            tag = "pre" if text.startswith(" ") else "p"
            return f"<{tag}>{html.escape(text)}</{tag}>" if text else ""

        before, after = self._heading, (self.message, self._assumptions)
        body = "".join(
            [*map(paragraph, before), Table(self._columns).html(), *map(paragraph, after)]
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    @property
    def _heading(self) -> list[str]:
        return self.theorem.splitlines() or ["Nothing is proved."]

    @property
    def _radii(self) -> list[str]:
        finite = np.isfinite(self.radii)
        cells = (
            f"{float(_rounded(r, 2, ROUND_CEILING)):.1e}" for r in np.where(finite, self.radii, 1)
        )
        return [cell * bool(is_finite) for cell, is_finite in zip(cells, finite, strict=True)]

    @property
    def _columns(self) -> list[Column]:
        described = [c for c in columns(self.solutions) if c.heading not in _ESTIMATES]
        return [*described, Column("radius", self._radii), Column("note", self._notes, True)]


def _rounded(value: float, digits: int, direction: str) -> str:
    """Return a bound with few digits, which is still a bound."""
    return f"{Context(digits, direction).create_decimal_from_float(float(value)).normalize():g}"


def _filled(text: str) -> str:
    return textwrap.fill(text, NOTE_WIDTH, break_on_hyphens=False, break_long_words=False)
