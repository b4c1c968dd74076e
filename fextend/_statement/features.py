"""Finding every jump, kink and thin feature of the coefficients, from how they are built.

Sums and products make no feature that their terms lack. So a feature begins in some nonlinear
function, at a *site*: a point where its argument turns, or passes a level that the function singles
out. The argument's own features were found before, so its sites show in its samples. Then the
function is looked at on ever smaller windows around each site, which finds a peak of any width.
"""

import contextlib
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from fextend._statement.array_code import Slot
from fextend._statement.sampling import centre_of, sample_points
from fextend._statement.variable import Step, Steps, knots_of
from fextend._types import EPSILON, Array

Function = Callable[[Array], Array]

# Window widths, as shares of the domain. What the widest shows well, the solver's own checks see.
WIDTHS = 4.0 ** -np.arange(23) / 32
# A window shows a function if its last Chebyshev terms are below this share of its range.
SHOWN = 1e-2
# Beside a singularity, growth this much faster than at the narrowest window is no power law.
SUDDEN = 1e4
# An entire function has no thin feature while its argument moves less than this between samples.
GENTLE_STRIDE = 2.5
# A function with more sites than this oscillates too fast to be followed, and is left to sampling.
MOST_SITES = 2000
# So is an array with more rows than this, since following each one computes them all.
MOST_ROWS = 64

_SECTIONS = np.linspace(0, 1, 33)
_WINDOW = (chebyshev.chebpts2(17) + 1) / 2
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(2 * _WINDOW - 1, 16))[-4:].T

_FEATURELESS = {
    *(np.add, np.subtract, np.multiply, np.negative, np.positive, np.square, np.conjugate),
    *(np.sin, np.cos, np.where, np.select, np.equal, np.not_equal, np.polyval, np.real, np.imag),
    *(np.logical_and, np.logical_or, np.logical_not, np.bitwise_and, np.bitwise_or, np.invert),
    *(np.zeros_like, np.ones_like, np.full_like, np.ndarray.copy, operator.getitem, getattr),
    *(np.sum, np.ndarray.sum, np.matmul, np.dot, np.outer, np.stack, np.vstack, np.ndarray.ravel),
}
_ENTIRE = {np.exp, np.expm1, np.cosh, np.sinh, np.tanh, special.erf, special.erfc, special.expit}
_COMPARING = {
    *(np.less, np.less_equal, np.greater, np.greater_equal),
    *(np.maximum, np.minimum, np.fmax, np.fmin),
}
_SIGNED = {np.absolute, np.fabs, np.sign, np.signbit, np.heaviside, np.arctan2}
_WHOLE = {np.floor, np.ceil, np.trunc, np.fix, np.modf}
_ROUNDING = {np.rint, np.round, np.around, np.ndarray.round}
_DIVIDING = {np.remainder, np.fmod, np.floor_divide, np.divmod}


@dataclass
class Features:
    """Where a problem's coefficients need panel edges."""

    switches: list[float] = field(default_factory=list)  # Jumps and kinks.
    knots: list[float] = field(default_factory=list)  # Those of tables and splines.
    graded: list[tuple[float, float]] = field(default_factory=list)  # A scale and an edge.
    sites: list[float] = field(default_factory=list)  # Where a bump of any width could be.
    is_complete: bool = True  # Otherwise some coefficient can only be sampled.
    may_jump: bool = False  # Whether some function may have jumps that its name does not tell.


def find_features(steps: Steps, domain: tuple[float, float]) -> Features:
    """Return the features of every step. The result may be shared, and must not be changed."""
    busy = [k for k in range(1, len(steps.steps)) if not _is_featureless(steps.steps[k])]
    if not busy:
        return Features(is_complete=not steps.has_black_box)
    # Steps made of ufuncs and numbers always give the same, as they do all along a branch.
    needed = [(k, steps.steps[k]) for k in steps.needs(*busy) if k]
    if not all(_is_plain(step) for _, step in needed):
        return _examined(steps, busy, domain)
    key = domain, steps.has_black_box, *((k, k in steps.tentative, *s[:2]) for k, s in needed)
    if (features := _REMEMBERED.get(key)) is None:
        if len(_REMEMBERED) >= 32:
            _REMEMBERED.clear()
        features = _REMEMBERED[key] = _examined(steps, busy, domain)
    return features


_REMEMBERED: dict[Any, Features] = {}


def _is_plain(step: Step) -> bool:
    return (
        (isinstance(step.function, np.ufunc) or step.function is np.where)
        and not step.options
        and all(isinstance(a, Slot | int | float | complex) for a in step.arguments)
    )


def _examined(steps: Steps, busy: list[int], domain: tuple[float, float]) -> Features:
    finder = _Finder(steps, domain)
    finder.found.is_complete = not steps.has_black_box
    for index in busy:
        try:
            with np.errstate(all="ignore"):
                finder.examine(index)
        except Exception:  # The step needs a black box, or holds only on the grid that it was on.
            finder.found.is_complete &= index in steps.tentative
    finder.found.sites = [x for sites in finder.sites.values() for x in sites.tolist()]
    return finder.found


class _Finder:
    def __init__(self, steps: Steps, domain: tuple[float, float]) -> None:
        self.steps, self.domain, self.found = steps, domain, Features()
        self.ends = np.array([end for end in domain if np.isfinite(end)])
        self.x = sample_points(*domain, closed=True)
        self.sites: dict[int, Array] = {}

    def examine(self, index: int) -> None:
        step = self.steps.steps[index]
        self._sample_factors(index)
        self.sites[index] = np.empty(0)
        if switch := self._switch(step):
            argument, levels, is_table = switch
            if is_table and argument == Slot(0):
                self.found.knots += levels.tolist()
                return
            for row in self._rows(argument):
                points = self._locate(index, row, levels, is_table)
                if index in self.steps.tentative:
                    self._surround(points)
                else:
                    (self.found.knots if is_table else self.found.switches).extend(points.tolist())
            if not np.iscomplexobj(self.steps.function(argument.index)(self.steps.x)):
                return
        if step.function in _ENTIRE:
            stride = np.diff(self.steps.function(step.inputs[0])(self.x).real)
            if not (np.abs(stride) > GENTLE_STRIDE).any():
                return
            levels = np.zeros(1)
        else:
            self.found.may_jump |= (
                step.function is not np.divide and index not in self.steps.tentative
            )
            numbers = [a for a in step.arguments if isinstance(a, int | float)]
            levels = np.zeros(1) if step.function is np.divide else np.unique([-1, 0, 1, *numbers])
        for operand in step.inputs[-1:] if step.function is np.divide else step.inputs:
            for row in self._rows(Slot(operand)):
                self._locate(index, row, levels, False)
        inherited = [self.sites[k] for k in self.steps.needs(index) if k in self.sites]
        sites = np.unique(np.concatenate([self.ends, *inherited]))
        if getattr(step.function, "nout", 1) > 1:
            outputs = [
                self.steps.add(operator.getitem, Slot(index), k) for k in range(step.function.nout)
            ]
        else:
            outputs = [Slot(index)]
        for output in outputs if len(sites) else ():
            for row in self._rows(output):
                self._grade(row, sites)

    def _surround(self, points: Array) -> None:
        """Put edges around close pairs of switch points. The solution decides where they are."""
        gaps = np.diff(points)
        for k in np.flatnonzero(gaps < WIDTHS[1] * self._lengths(points[1:])):
            middle = points[k] + gaps[k] / 2
            self.found.graded += [(gaps[k], middle + side * gaps[k]) for side in (-4, 0, 4)]

    def _sample_factors(self, index: int) -> None:
        """Sample around the zeros of each factor in an argument, however close they lie."""
        for k in self.steps.needs(index):
            step = self.steps.steps[k]
            if step.function is np.multiply and len({*step.inputs}) == 2 and k not in self.sites:
                self.sites[k] = np.empty(0)
                for row in (row for factor in step.inputs for row in self._rows(Slot(factor))):
                    with contextlib.suppress(OverflowError):
                        zeros = _crossings(row, self.x, row(self.x), np.zeros(1), MOST_SITES // 8)
                        self._sample(zeros, self._lengths(zeros)[:, None] * WIDTHS)

    def _switch(self, step: Step) -> tuple[Slot, Any, bool] | None:
        """Return an argument, the levels at which a step switches, and whether they are knots."""
        function, arguments, add = step.function, step.arguments, self.steps.add
        if (knots := knots_of(function)) is not None:
            if getattr(function, "extrapolate", None) == "periodic":
                return self._periodic(arguments[0], knots, knots[-1] - knots[0])
            return arguments[0], knots, True
        if function is np.interp or function is np.digitize:
            knots = np.unique(arguments[1] if arguments[1:] else step.options["xp"])
            if period := step.options.get("period"):
                return self._periodic(arguments[0], knots, period)
            return arguments[0], knots, function is np.interp
        if function is np.searchsorted:
            return arguments[1], np.unique(arguments[0]), False
        if function in _COMPARING:
            return add(_difference, *arguments), np.zeros(1), False
        if function in _SIGNED or function is np.copysign:
            argument = arguments[function is np.copysign]
            return (argument, np.zeros(1), False) if isinstance(argument, Slot) else None
        if function in _DIVIDING:
            return add(np.divide, *arguments), None, False
        if function in _ROUNDING:
            scale = 10.0 ** (arguments[1] if arguments[1:] else step.options.get("decimals", 0))
            return add(np.add, add(np.multiply, arguments[0], scale), 0.5), None, False
        if function in _WHOLE or (function is np.ndarray.astype and _kind(step) in "iu"):
            return arguments[0], None, False
        return None

    def _periodic(self, argument: Slot, knots: Array, period: float) -> tuple[Slot, Array, bool]:
        values = self.steps.function(argument.index)(self.x)
        turns = _whole_numbers(np.floor((values - knots[0]) / period))
        return argument, np.unique(knots + period * turns[:, None]), True

    def _rows(self, slot: Slot) -> list[Function]:
        """Return a step as real functions: it may be complex, or have several rows."""
        function = self.steps.function(slot.index)
        trial = function(self.steps.x)
        if trial.ndim == 1 and trial.dtype == float:
            return [function]

        if trial.size > MOST_ROWS * len(self.steps.x):
            raise OverflowError("There are too many rows to follow.")

        def row(place: tuple[int, ...], part: Any) -> Function:
            return lambda x: np.asarray(part(function(x)[place]), float)

        parts = (np.real, np.imag)[: 1 + np.iscomplexobj(trial)]
        return [row(place, part) for place in np.ndindex(trial.shape[:-1]) for part in parts]

    def _locate(self, index: int, g: Function, levels: Array | None, is_table: bool) -> Array:
        """Note where g turns and where it crosses a level, and return the crossings."""
        turns = np.empty(0)
        for _ in range(2):  # Two turns may be so close that one shows only from the other.
            values = g(self.x)
            new = _turns(g, self.x, values, turns)
            if not len(new):
                break
            turns = np.append(turns, new)
            self._sample(new, self._lengths(new)[:, None] * WIDTHS)
        else:
            values = g(self.x)
        levels = _whole_numbers(values) if levels is None else levels
        crossings = _crossings(g, self.x, values, levels, np.inf if is_table else MOST_SITES)
        self._sample(crossings, 2 * np.spacing(np.abs(crossings))[:, None])
        self.sites[index] = np.concatenate([self.sites[index], turns, crossings])
        return crossings

    def _sample(self, sites: Array, distances: Array) -> None:
        if len(sites):
            x = np.concatenate(
                [sites, sites[:, None] - distances, sites[:, None] + distances], None
            )
            self.x = np.union1d(self.x, x[(x >= self.domain[0]) & (x <= self.domain[1])])

    def _lengths(self, sites: Array) -> Array:
        """Return the length against which a feature at each site is thin."""
        start, end = self.domain
        if np.isfinite(end - start):
            return np.full(len(sites), end - start)
        return np.asarray(np.maximum(np.abs(sites - centre_of(start, end)), 1.0))

    def _grade(self, f: Function, sites: Array) -> None:
        """Add edges that close in on each site, from either side, until a window shows f."""
        padded = np.array([self.domain[0], *sites, self.domain[1]])
        neighbours, lengths = np.append(padded[:-2], padded[2:]), np.tile(self._lengths(sites), 2)
        sides, sites = np.repeat([-1.0, 1.0], len(sites)), np.tile(sites, 2)
        gaps = np.abs(neighbours - sites)
        widest = np.minimum(lengths * WIDTHS[0], gaps / 2)
        insets = np.maximum(2 * np.spacing(np.abs(sites)), EPSILON / 100 * lengths)

        def windows(chosen: Any, widths: Array) -> Array:
            distances = insets[chosen, None] + widths[:, None] * _WINDOW
            x = sites[chosen, None] + sides[chosen, None] * distances
            return f(x.clip(*self.domain).ravel()).reshape(x.shape)

        def is_shown(values: Array, span: Any) -> Array:
            last = np.abs(values @ _LAST_TERMS).max(axis=1)
            return np.asarray(last <= SHOWN * span + SHOWN**3 * np.abs(values).max(axis=1))

        (roomy,) = np.nonzero(widest > 1e3 * insets)
        # Sites that crowd together are edges themselves, unless f shows well across them.
        crowded = roomy[gaps[roomy] < lengths[roomy] * WIDTHS[1]]
        if len(crowded):
            values = windows(crowded, lengths[crowded] * WIDTHS[0])
            for k in crowded[~is_shown(values, np.ptp(values, axis=1))]:
                self.found.graded += [(gaps[k], sites[k]), (gaps[k], neighbours[k])]
        values = windows(roomy, widest[roomy])
        hidden = ~is_shown(values, np.ptp(values, axis=1)) & np.isfinite(values[:, 1:]).all(axis=1)
        for k in roomy[hidden]:
            widths = widest[k] * WIDTHS / WIDTHS[0]
            widths = widths[widths > 1e3 * insets[k]]
            values = windows([k], widths)
            span, rings = np.ptp(values[0]), np.ptp(values[:, _WINDOW > 0.2], axis=1)
            shown = is_shown(values, span)
            if shown.any() and np.isfinite(f(sites[k : k + 1])).all():
                finest = int(shown.argmax())
            else:  # A singularity is left to refinement, unless nothing shows of it from afar.
                growth = rings[1:] / rings[:-1]
                (sudden,) = np.nonzero(growth > SUDDEN * np.fmax(growth[-1:], 1))
                if not len(sudden):
                    continue
                finest = sudden[-1] + 1
                span = rings[finest]
            kept = widths[: finest + 1][np.append(rings[:finest] > EPSILON * span, True)]
            self.found.graded += [
                (widths[finest], sites[k]),
                *zip(kept, sites[k] + sides[k] * kept, strict=True),
            ]
            self._sample(sites[k : k + 1], (kept[:, None] * _WINDOW).reshape(1, -1))


def _is_featureless(step: Step) -> bool:
    function, last = step.function, (None, *step.arguments)[-1]
    if function is np.divide:
        return not isinstance(last, Slot)
    if function is np.power:
        return isinstance(last, int | float) and last in (0, 1, 2, 3, 4)
    if function is np.ndarray.astype:
        return _kind(step) in "fc"
    if knots_of(function) is not None:
        return False
    return function is _difference or function in _FEATURELESS or not step.inputs


def _kind(cast: Step) -> str:
    return str(np.dtype(cast.arguments[1] if cast.arguments[1:] else cast.options["dtype"]).kind)


def _difference(a: Any, b: Any) -> Any:
    return 1.0 * a - b


def _whole_numbers(values: Array) -> Array:
    low, high = np.floor(np.nanmin(values)), np.ceil(np.nanmax(values))
    if not high - low < MOST_SITES:
        raise OverflowError("There are too many steps to follow.")
    return np.arange(low, high + 1)


def _turns(g: Function, x: Array, values: Array, known: Array) -> Array:
    """Return the extrema that the samples show, but for those that are known."""
    changes = np.diff(values)
    (moving,) = np.nonzero(np.abs(changes) > 16 * EPSILON * np.abs(values[1:]))
    signs = np.sign(changes[moving])
    (places,) = np.nonzero(signs[1:] != signs[:-1])
    left, right, signs = x[moving[places]], x[moving[places + 1] + 1], signs[places]
    known = np.sort(known)
    is_new = known.searchsorted(left) == known.searchsorted(right)
    left, right, signs = left[is_new], right[is_new], signs[is_new, None]
    if len(left) > MOST_SITES // 8:
        raise OverflowError("There are too many turns to follow.")
    rows, middle = np.arange(len(left)), left
    for _ in range(13 if len(left) else 0):  # Each takes a sixteenth, down to rounding error.
        points = left[:, None] + (right - left)[:, None] * _SECTIONS
        heights = signs * g(points.ravel()).reshape(points.shape)
        is_top = heights == np.fmax.reduce(heights, axis=1)[:, None]
        best = ((is_top.argmax(axis=1) + 32 - is_top[:, ::-1].argmax(axis=1)) // 2).clip(1, 31)
        left, middle, right = points[rows, best - 1], points[rows, best], points[rows, best + 1]
    return np.asarray(middle)


def _crossings(g: Function, x: Array, values: Array, levels: Array, most: float) -> Array:
    """Return each point where g reaches, leaves or passes one of the levels."""
    # Odd ranks are on a level, and even ones between two.
    ranks = levels.searchsorted(values, "left") + levels.searchsorted(values, "right")
    low, high = np.minimum(ranks[1:], ranks[:-1]), np.maximum(ranks[1:], ranks[:-1])
    counts = np.where(
        (low == high) | np.isnan(values[1:] - values[:-1]), 0, (high + 1) // 2 - low // 2
    )
    if counts.sum() > most:
        raise OverflowError("There are too many crossings to follow.")
    places = np.repeat(np.arange(len(counts)), counts)
    if not len(places):
        return np.empty(0)
    rows = np.arange(len(places))
    level = levels[low[places] // 2 + rows - (np.cumsum(counts) - counts)[places], None]
    left, right = x[places], x[places + 1]
    least = EPSILON * (right - left)
    # The first points are the numbers around the secant's root, which is right for a straight line.
    share = np.nan_to_num((level[:, 0] - values[places]) / (values[places + 1] - values[places]))
    root = left + share * (right - left)
    points = root[:, None] + np.maximum(np.spacing(np.abs(root)), least)[:, None] * np.arange(
        -16, 17
    )
    while True:
        points = points.clip(left[:, None], right[:, None])
        points[:, 0], points[:, -1] = left, right
        signs = np.sign(g(points.ravel()).reshape(points.shape) - level)
        first = (signs != signs[:, :1]).argmax(axis=1).clip(1)
        left, right = points[rows, first - 1], points[rows, first]
        if (right - left <= np.maximum(np.spacing(np.abs(left)), 2 * least)).all():
            break
        points = left[:, None] + (right - left)[:, None] * _SECTIONS
    found = np.where(signs[:, 0] == 0, left, right)
    return np.unique(np.where(left * right <= 0, 0.0, found))
