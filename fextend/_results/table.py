"""Tables for a terminal and for a notebook."""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

NOTE_WIDTH = 88
DIGITS, MOST_DIGITS = 7, 15


@dataclass(frozen=True)
class Column:
    """A heading and its cells. Numbers are aligned on the right and words on the left."""

    heading: str
    cells: Sequence[str]
    is_words: bool = False


@dataclass(frozen=True)
class Table:
    """Columns of equal length, between an optional title and note. Blank columns are left out."""

    columns: Sequence[Column]
    note: str = ""
    title: str = ""

    def text(self) -> str:
        """Return aligned plain text."""
        padded = []
        for column in self._shown:
            heading = spelt(column.heading)
            width = max(map(len, [heading, *column.cells]))
            align = str.ljust if column.is_words else str.rjust
            padded.append([align(c, width) for c in (heading, "-" * width, *column.cells)])
        lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        note = textwrap.fill(self.note, NOTE_WIDTH, break_on_hyphens=False, break_long_words=False)
        return "\n".join(part for part in (self.title, *lines, note) if part)

    def html(self) -> str:
        """Return HTML in which all text is escaped, and hidden from a notebook's MathJax."""
        shown = self._shown

        def row(tag: str, cells: Sequence[str]) -> str:
            sides = ("left" if column.is_words else "right" for column in shown)
            items = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
            return f"<tr>{''.join(items)}</tr>"

        head = row("th", [column.heading for column in shown])
        body = "".join(row("td", cells) for cells in zip(*(c.cells for c in shown), strict=True))
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>" if shown else ""
        title, note = (f"<p>{html.escape(t)}</p>" if t else "" for t in (self.title, self.note))
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{note}</div>'

    @property
    def _shown(self) -> list[Column]:
        return [column for column in self.columns if any(column.cells)]


def spelt(name: str) -> str:
    """Return a name for plain text. A growth rate is called σ, which cp1252 lacks."""
    return "sigma" if name == "σ" else name


def number(value: complex, noise: float = 0.0, digits: int = DIGITS) -> str:
    """Return a real or complex number. A part no larger than ``noise`` is shown as zero."""
    real, imaginary = (0.0 if abs(part) <= noise else part for part in (value.real, value.imag))
    if not imaginary:
        return _real(real, digits)
    return f"{_real(real, digits)}{'-' if imaginary < 0 else '+'}{_real(abs(imaginary), digits)}j"


def known_digits(value: complex, error: float, digits: int = DIGITS) -> str:
    """Return a number with no more digits than its error leaves, and as zero if it leaves none."""
    if error == math.inf:
        return "?"
    if error and error < abs(value) < math.inf:
        last = math.ceil(math.log10(error))  # The error is at most one unit in this place.
        digits = min(digits, max(math.floor(math.log10(abs(value))) - last + 1, 1))
    return number(value, max(error, 1e-3 * 10.0**-digits * abs(value) * bool(value.imag)), digits)


def magnitude(value: float) -> str:
    """Return an error or a residual, of which only the size matters."""
    return f"{value:.1e}" if value else "0"


def _real(value: float, digits: int) -> str:
    if not value or not math.isfinite(value):
        return f"{value:g}"
    return f"{value:#.{digits}g}".removesuffix(".")
