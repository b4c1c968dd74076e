"""NumPy's pointwise functions that are not ufuncs, in terms of ufuncs and ``np.where``."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

# A table of an unknown with up to so many knots has a switch at each. A longer one is a black box.
MOST_KNOTS = 16


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **options: Any) -> Any:
    low, high = options.pop("min", a_min), options.pop("max", a_max)
    raised = a if low is None else np.maximum(a, low)
    clipped = raised if high is None else np.minimum(raised, high)
    return clipped if out is None and not options else np.positive(clipped, out=out, **options)


def _angle(z: Any, deg: bool = False) -> Any:
    angle = np.arctan2(z.imag, z.real)
    return np.rad2deg(angle) if deg else angle


def _nan_to_num(
    x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    largest = np.finfo(float).max
    high, low = largest if posinf is None else posinf, -largest if neginf is None else neginf
    stand_in = np.where(np.isnan(x), nan, np.where(np.signbit(x), low, high))
    return np.where(np.isfinite(x), x, stand_in)


def _round(a: Any, decimals: int = 0, out: Any = None) -> Any:
    unit = 10.0 ** abs(decimals)
    rounded = np.rint(a * unit) / unit if decimals >= 0 else np.rint(a / unit) * unit
    return rounded if out is None else np.positive(rounded, out=out)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = np.where(condition, choice, result)
    return result


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    pieces = [piece(x, *args, **options) if callable(piece) else piece for piece in funclist]
    default = pieces.pop() if len(pieces) == len(conditions) + 1 else 0.0
    return _select(conditions[::-1], pieces[::-1], default)  # The last that holds wins.


def _full_like(
    a: Any, fill_value: Any, dtype: Any = None, *_: Any, shape: Any = None, **options: Any
) -> Any:
    if shape is not None:
        return np.full(shape, fill_value, dtype)
    is_whole = dtype is not None and np.dtype(dtype).kind in "biu"
    # a**0 has the shape of a, and is 1 even where a is infinite or NaN.
    return a**0 * (np.asarray(fill_value, dtype) if is_whole else fill_value)


def as_ramps(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """Return ``np.interp`` as a sum of kinks, or None unless its table is short and plain."""
    items: list[Any] = []
    mapped((xp, fp), items.append)
    is_plain = all(type(item) is np.ndarray or isinstance(item, numbers.Real) for item in items)
    if not is_plain or any(option is not None for option in (left, right, period)):
        return None
    xp, fp = np.asarray(xp), np.asarray(fp)
    if not (xp.ndim == 1 and xp.shape == fp.shape and 2 <= len(xp) <= MOST_KNOTS):
        return None
    if not {xp.dtype.kind, fp.dtype.kind} <= {*"iuf"}:
        return None
    xp, fp = xp.astype(float), fp.astype(float)
    if not (np.isfinite([xp, fp]).all() and (np.diff(xp) > 0).all()):
        return None
    slopes, inside = np.diff(fp) / np.diff(xp), _clip(x, xp[0], xp[-1])
    raised = [inside, *(np.maximum(inside, knot) for knot in xp[1:-1]), xp[-1]]
    total = fp[0]
    # Each piece is exactly constant outside its own interval, so steep slopes do not cancel.
    for k, slope in enumerate(slopes):
        total = total + slope * (raised[k] - raised[k + 1] + (xp[k + 1] - xp[k]))
    return total


REWRITES: dict[Any, Callable[..., Any]] = {
    np.angle: _angle,
    np.around: _round,
    np.clip: _clip,
    np.copy: lambda a, *_, **options: +a,
    np.empty_like: lambda a, *args, **options: _full_like(a, 0, *args, **options),
    np.full_like: _full_like,
    np.imag: lambda val: val.imag,
    np.nan_to_num: _nan_to_num,
    np.ones_like: lambda a, *args, **options: _full_like(a, 1, *args, **options),
    np.piecewise: _piecewise,
    np.real: lambda val: val.real,
    np.round: _round,
    np.select: _select,
    np.zeros_like: lambda a, *args, **options: _full_like(a, 0, *args, **options),
}


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """Return a NumPy function's arguments with each one changed, inside lists too."""
    if type(value) in (list, tuple):
        return type(value)(mapped(item, change) for item in value)
    if type(value) is dict:
        return {name: mapped(item, change) for name, item in value.items()}
    return change(value)
