"""Running code on symbols although it makes arrays of floats, or calls ``math`` or a table.

An array of floats cannot hold a symbol. So a copy of the function is made, in which the names that
it uses for such things stand for versions that can. The user's own objects are left as they are.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fextend._statement.array_code import Symbol, Symbols, is_symbolic, step_in_x


def on_symbols(function: Any) -> Any:
    """Return a copy of a function, method or partial call that sees the stand-ins."""
    if isinstance(function, partial):
        return partial(on_symbols(function.func), *function.args, **function.keywords)
    if isinstance(function, MethodType):
        return MethodType(on_symbols(function.__func__), function.__self__)
    if not isinstance(function, FunctionType):
        return function
    code, names = function.__code__, dict(function.__globals__)
    names |= {name: _stand_in(names[name]) for name in _names(code) if name in names}
    cells = tuple(CellType(_stand_in(cell.cell_contents)) for cell in function.__closure__ or ())
    copy = FunctionType(code, names, code.co_name, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _stand_in(value: Any) -> Any:
    if value is np or value is math:
        return _Module(value)
    if id(value) in _STAND_INS:
        return _STAND_INS[id(value)]
    is_table = callable(value) and type(value).__module__.startswith("scipy.interpolate")
    if is_table or isinstance(value, FunctionType | MethodType | partial):
        return partial(_helper, value)
    return value


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        return _STAND_INS.get(id(value), value)


def _helper(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Follow a call on symbols. If it needs numbers and takes only x, it is one step."""
    if not any(map(is_symbolic, (*arguments, *options.values()))):
        return function(*arguments, **options)
    with contextlib.suppress(Exception):
        return on_symbols(function)(*arguments, **options)
    whole = partial(function, **options)
    takes_one_point = any(isinstance(argument, Symbol) for argument in arguments)
    return step_in_x(np.vectorize(whole, [float]) if takes_one_point else whole, *arguments)


def _filled(value: float, shape: Any, dtype: Any = float, **_: Any) -> Any:
    if np.dtype(dtype).kind not in "fc":
        return np.full(shape, value, dtype)
    return np.full(shape, value, object).view(Symbols)


def _full(shape: Any, fill_value: Any, dtype: Any = float, **_: Any) -> Any:
    return _filled(fill_value, shape, dtype)


def _like(value: float, array: Any, dtype: Any = float, shape: Any = None, **_: Any) -> Any:
    return _filled(value, np.shape(array) if shape is None else shape, dtype)


def _array(make: Callable[..., Any], items: Any, dtype: Any = None, **options: Any) -> Any:
    objects = make(items, object, **options)
    if np.dtype(dtype).kind in "fcO" and is_symbolic(objects):
        return objects.view(Symbols)
    return make(items, dtype, **options)


_OTHER_NAMES = {"pow": "power", "atan2": "arctan2"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_SAME_NAMES = "exp expm1 log log1p log2 log10 sqrt cbrt sin cos tan sinh cosh tanh fabs hypot"
_FILLS = {"zeros": 0.0, "empty": 0.0, "ones": 1.0}
# By identity, since not every value can be hashed.
_STAND_INS: dict[int, Any] = {
    id(np.full): _full,
    **{id(getattr(np, name)): partial(_filled, value) for name, value in _FILLS.items()},
    **{id(getattr(np, f"{name}_like")): partial(_like, value) for name, value in _FILLS.items()},
    **{id(make): partial(_array, make) for make in (np.array, np.asarray)},
    **{
        id(getattr(math, name)): getattr(np, _OTHER_NAMES.get(name, name))
        for name in (*_SAME_NAMES.split(), *_OTHER_NAMES)
    },
}
