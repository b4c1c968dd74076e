"""The statement of a boundary value problem."""

import copy
import math
import numbers
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from fextend._arguments import check_whole
from fextend._statement.conditions import check_conditions, check_numbers
from fextend._statement.model import Model
from fextend._statement.signature import Caller, unknown_names
from fextend._statement.statement import Statement, checked_domain

# Recording more components than this would take seconds, and no mesh could hold them.
MOST_COMPONENTS = 5000


@dataclass(frozen=True, eq=False, init=False)
class BVP(Statement):
    """An ODE, or a system of them, with its conditions. Immutable.

    Parameters
    ----------
    equation
        ``equation(x, *unknowns)`` returns what should be zero: one expression, or a list for a
        system. An unknown takes arithmetic, NumPy and ``scipy.special`` ufuncs, ``np.where``,
        ``.diff(k)``, ``.integral()`` and evaluation at a point. ``x`` is a plain array.
    bc
        ``bc(*unknowns)`` returns the conditions that should be zero, such as ``u(0) - 1``.
    domain
        The two ends. Either may be infinite. For ends that move with parameters, give a function
        that names them, as in ``lambda L: (0, L)``.
    parameters
        Values passed by name to whichever function names them. The problem keeps a copy.
    free_parameters
        Numbers to solve for, with their starting values. Each takes one more condition.
    breakpoints
        Panel edges, for thin features of coefficients that can only be sampled.
    dtype
        ``float`` or ``complex``.
    sizes
        The number of components of each unknown that is a vector of functions.

    Attributes
    ----------
    variable : str
        The name of the independent variable.
    unknowns : tuple of str
        The names of the unknown functions.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> bratu = fx.BVP(
    ...     lambda x, u, lam: u.diff(2) + lam * np.exp(u),
    ...     bc=lambda u: [u(0), u(1)],
    ...     domain=(0, 1),
    ...     parameters={"lam": 3.0},
    ... )
    >>> bratu.with_parameters(lam=2).parameters["lam"]
    2
    """

    def __init__(
        self,
        equation: Callable[..., Any],
        bc: Callable[..., Any],
        domain: Iterable[float] | Callable[..., Iterable[float]],
        *,
        parameters: Mapping[str, Any] | None = None,
        free_parameters: Mapping[str, complex] | None = None,
        breakpoints: Iterable[float] | None = None,
        dtype: Any = float,
        sizes: Mapping[str, int] | None = None,
    ) -> None:
        kind = _checked_dtype(dtype)
        given = _checked_values("parameters", parameters)
        free = _checked_values("free_parameters", free_parameters)
        _check_free(free, given, kind)
        names = [*given, *free]
        moving = _domain_caller(domain, given, free)
        ends = checked_domain(moving((), given) if moving else domain)
        callers = Caller.of("equation", equation, names), Caller.of("bc", bc, names)
        unknowns = unknown_names(*callers, [n for n in names if not (moving and moving.takes(n))])
        lengths = _checked_sizes(sizes, unknowns)
        vars(self).update(
            equation=equation,
            bc=bc,
            domain=ends,
            parameters=MappingProxyType(given),
            free_parameters=MappingProxyType(free),
            breakpoints=_checked_breakpoints(breakpoints, ends),
            dtype=kind,
            sizes=MappingProxyType(lengths),
            unknowns=unknowns,
            _components=_component_names(unknowns, lengths),
            variable=callers[0].positional[0],
            _callers=callers,
            _ends=moving,
        )
        self._check()

    def _check(self) -> None:
        check_conditions(model := Model(self, check=True))
        vars(self)["_checked"] = weakref.ref(model.program)

    def with_parameters(self, /, **values: Any) -> "BVP":
        """Return the problem with new values of parameters, or new starts for free ones."""
        for name in values:
            if name not in self.parameters and name not in self.free_parameters:
                known = ", ".join([*self.parameters, *self.free_parameters]) or "none"
                raise ValueError(f"The problem has no parameter {name!r}. It has: {known}.")
        given, free = (
            {name: values.get(name, value) for name, value in old.items()}
            for old in (self.parameters, self.free_parameters)
        )
        if free == self.free_parameters and (other := self._with_numbers(values)):
            return other
        options: dict[str, Any] = self._options | {"parameters": given, "free_parameters": free}
        return type(self)(*self._arguments, **options)

    def _with_numbers(self, values: Mapping[str, Any]) -> "BVP | None":
        """Return the problem at new numbers if its program stays, which spares most checks."""
        both = [*values.values(), *map(self.parameters.get, values)]
        # A zero may have hidden a term from the checks.
        is_plain = all(isinstance(value, int | float) and value for value in both)
        if self._ends or not is_plain or not (checked := vars(self).get("_checked")):
            return None
        other, given = object.__new__(type(self)), _checked_values("parameters", values)
        vars(other).update(vars(self), parameters=MappingProxyType({**self.parameters, **given}))
        if (model := Model(other)).program is not checked() or not model.is_autonomous:
            return None
        check_numbers(model)
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(BVP, **self._options), self._arguments

    @property
    def _arguments(self) -> tuple[Any, Any, Any]:
        return self.equation, self.bc, self._ends.function if self._ends else self.domain

    @property
    def _options(self) -> dict[str, Any]:
        return {
            "parameters": dict(self.parameters),
            "free_parameters": dict(self.free_parameters),
            "breakpoints": self.breakpoints,
            "dtype": self.dtype,
            "sizes": dict(self.sizes),
        }


def check_problem(problem: Any) -> None:
    """Refuse anything but a ``BVP``."""
    if not isinstance(problem, BVP):
        raise TypeError(
            f"problem must be a BVP, not {type(problem).__name__}. State it with "
            "fx.BVP(equation, bc, domain), or problem, guess = fx.from_scipy(...)."
        )


def _domain_caller(domain: Any, given: Mapping[str, Any], free: Mapping[str, Any]) -> Caller | None:
    if not callable(domain):
        return None
    caller = Caller.of("domain", domain, [*given, *free])
    for name in (*caller.positional, *filter(caller.takes, free)):
        raise ValueError(
            f"domain takes {name!r}, which is not in parameters. Give it a value there. For an end "
            "whose position is unknown, map the domain to (0, 1) and make its length free."
        )
    return caller


def _checked_dtype(dtype: Any) -> type:
    for kind in (float, complex):
        if dtype in (kind, kind.__name__, np.dtype(kind).type, np.dtype(kind).name):
            return kind
    raise ValueError(f"dtype must be float or complex, not {dtype!r}.")


def _checked_values(label: str, values: Any) -> dict[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise TypeError(f"{label} must map names to values, as in {{'lam': 1.0}}, not {values!r}.")
    checked = {}
    for name, value in values.items():
        if value is None or (isinstance(value, numbers.Complex) and math.isnan(abs(value))):
            raise ValueError(f"The parameter {name!r} has no value: it is {value}. Give a number.")
        checked[name] = _owned(value)
    return checked


def _owned(value: Any) -> Any:
    """Return a copy that the caller cannot change, as deep as the value allows."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        value = value.copy()
        value.flags.writeable = False
        return value
    if type(value) in (list, tuple):
        return type(value)(map(_owned, value))
    if type(value) in (dict, MappingProxyType):
        return {key: _owned(item) for key, item in value.items()}
    try:
        return value if type(value) is object else copy.deepcopy(value)
    except Exception:  # A module, a lock or an open file has no copy.
        return value


def _checked_sizes(sizes: Any, unknowns: tuple[str, ...]) -> dict[str, int]:
    if sizes is None:
        return {}
    if not isinstance(sizes, Mapping):
        raise TypeError(f"sizes must map unknowns to numbers, as in {{'u': 50}}, not {sizes!r}.")
    for name, size in sizes.items():
        if name not in unknowns:
            raise ValueError(f"sizes names {name!r}, but the unknowns are {', '.join(unknowns)}.")
        check_whole(f"The size of {name!r}", size, 1)
    if (total := sum(sizes.values())) > MOST_COMPONENTS:
        raise ValueError(
            f"{total:,} components are past the limit of {MOST_COMPONENTS:,}. Use fewer of them."
        )
    return {name: int(size) for name, size in sizes.items()}


def _component_names(unknowns: tuple[str, ...], sizes: Mapping[str, int]) -> tuple[str, ...]:
    names: list[str] = []
    for name in unknowns:
        names += [f"{name}[{k}]" for k in range(sizes[name])] if name in sizes else [name]
    return tuple(names)


def _check_free(free: Mapping[str, Any], given: Mapping[str, Any], dtype: type) -> None:
    for name, value in free.items():
        if name in given:
            raise ValueError(f"{name!r} is in both parameters and free_parameters. Keep one.")
        if not isinstance(value, numbers.Complex) or math.isinf(abs(value)):
            raise TypeError(f"The free parameter {name!r} must start at a number, not {value!r}.")
        if dtype is float and not isinstance(value, numbers.Real):
            raise TypeError(f"The free parameter {name!r} is complex. Pass dtype=complex to BVP.")


def _checked_breakpoints(points: Any, domain: tuple[float, float]) -> tuple[float, ...]:
    try:
        values = sorted({float(point) for point in (() if points is None else points)})
    except (TypeError, ValueError):
        raise TypeError(f"breakpoints must be a list of numbers, not {points!r}.") from None
    for point in values:
        if not domain[0] <= point <= domain[1]:
            raise ValueError(f"The breakpoint {point} is outside the domain {domain}. Remove it.")
    return tuple(point for point in values if point not in domain)
