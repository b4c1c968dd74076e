"""Error and residual against the resolution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from fextend._plots import common
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The lines of a lone study that give way when another joins it.
DETAIL = "convergence-detail"
# For each study's curve, the one entry in the legend that it has among others.
_ENTRIES: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def plot_convergence(
    ax: Axes | None,
    n: Array,
    errors: Array,
    residuals: Array,
    *,
    converged: Array,
    subject: str,
    label: str | None,
    law: tuple[Array, Array, str] | None,
    plateau: float | None,
    is_algebraic: bool,
) -> Axes:
    """Draw errors on the scales that make their decay a straight line.

    ``law`` is the fitted curve and its formula. Only a lone study with no ``label`` has details.
    """
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

    ax = common.axes(ax)
    earlier = [line for line in ax.lines if line in _ENTRIES]
    entry = f"study {len(earlier) + 1}" if label is None else common.plain(str(label))
    (line,) = ax.plot(n, errors, "o-", markersize=4, label=common.plain(subject))
    _ENTRIES[line] = entry if law is None else f"{entry}: {law[2]}"
    if not converged.all():
        lost = ~converged
        ax.plot(n[lost], errors[lost], "o", markersize=4, color=line.get_color(), mfc="white")
    if law is not None:
        ax.plot(*law[:2], color="black", linewidth=0.8)
    if is_lone := label is None and not earlier:
        detail: dict[str, Any] = {"gid": DETAIL, "linewidth": 1, "color": "0.5"}
        ax.plot(n, residuals, "s--", markersize=3, label="relative residual", **detail)
        if not converged.all():
            ax.plot([], [], "o", label="fit only", gid=DETAIL, color=line.get_color(), mfc="white")
        if law is not None:
            name = f"{'algebraic' if is_algebraic else 'geometric'}: {law[2]}"
            ax.plot([], [], color="black", linewidth=0.8, label=name, gid=DETAIL)
        if plateau:
            ax.axhline(plateau, linestyle=":", label=f"plateau: {plateau:.0e}", **detail)
    else:
        for other in list(ax.lines):
            if other.get_gid() == DETAIL:
                other.remove()
            elif other in _ENTRIES:
                other.set_label(_ENTRIES[other])
    if errors.any() or residuals.any():
        ax.set_yscale("log", nonpositive="mask")
    if is_algebraic:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(base=2))
        ax.xaxis.set_major_formatter(ScalarFormatter())
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.tick_params(axis="x", which="minor", bottom=False)
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="n (modes −n..n)", ylabel="largest error" + " and residual" * is_lone)
    common.legend(ax, beside=False)
    return ax
