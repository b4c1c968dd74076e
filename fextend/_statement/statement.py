"""What the user stated, as plain data."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any, Self

from fextend._statement.signature import Caller


@dataclass(frozen=True, eq=False, init=False)
class Statement:
    """The fields of a ``BVP``, which checks and documents them."""

    equation: Callable[..., Any]
    bc: Callable[..., Any]
    domain: tuple[float, float]
    _: KW_ONLY
    parameters: Mapping[str, Any]
    free_parameters: Mapping[str, complex]
    breakpoints: tuple[float, ...]
    dtype: type
    sizes: Mapping[str, int]
    variable: str = field(init=False, repr=False)
    unknowns: tuple[str, ...] = field(init=False, repr=False)
    _components: tuple[str, ...] = field(init=False, repr=False)  # u, v[0], v[1], …
    _callers: tuple[Caller, Caller] = field(init=False, repr=False)
    _ends: Caller | None = field(init=False, repr=False)  # The domain, if it is a function.

    def _moved(self, parameters: Mapping[str, Any]) -> Self:
        """Return the statement with its ends where these values of the parameters put them."""
        if self._ends is None:
            return self
        start, end = domain = checked_domain(self._ends((), parameters))
        other = object.__new__(type(self))
        vars(other).update(
            vars(self),
            domain=domain,
            parameters=MappingProxyType(dict(parameters)),
            breakpoints=tuple(point for point in self.breakpoints if start < point < end),
        )
        return other


def checked_domain(domain: Any) -> tuple[float, float]:
    """Return the two ends as numbers."""
    try:
        start, end = (float(value) for value in domain)
    except (TypeError, ValueError):
        raise TypeError(f"domain must be two real numbers, as in (0, 1), not {domain!r}.") from None
    if not start < end:
        raise ValueError(
            f"The domain ({start}, {end}) is empty or not a number. Give (a, b) with a < b."
        )
    return start, end
