"""The statement of an ODE whose periodic orbits are wanted, and the BVPs that it stands for."""

import inspect
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fextend._results.orbit import EQUILIBRIUM, PERIOD, Form
from fextend._statement.bvp import BVP
from fextend._statement.expression import Expression
from fextend._statement.finite import check_finite
from fextend._statement.model import Model
from fextend._statement.operands import index_on
from fextend._statement.signature import Caller
from fextend._types import Array

# A forcing repeats if it does so to this share of its size: far above rounding, far below intent.
REPEATS = 1e-9


class _BareEquation(BVP):
    """The ODE in the user's own time, with no conditions."""

    def _check(self) -> None:
        check_finite(Model(self, check=True))


@dataclass(frozen=True, eq=False, init=False)
class Periodic:
    """An autonomous or periodically forced ODE, of which the equilibria and orbits are wanted.

    It needs no conditions, no phase and no rescaled time. Immutable.

    Parameters
    ----------
    equation
        ``equation(t, *unknowns)`` returns what should be zero, as for a `BVP`. It may have any
        order, and ``.diff()`` is the derivative by ``t``.
    period
        The period of the forcing: a number, or a function that names parameters, as in
        ``lambda w: 2 * np.pi / w``. Leave it out if the equation does not contain ``t``.
    parameters
        Values passed by name to whichever function names them.
    dtype, sizes
        As for a `BVP`.

    Attributes
    ----------
    variable : str
        The name of the time.
    unknowns : tuple of str
        The names of the unknown functions.

    Examples
    --------
    >>> import fextend as fx
    >>> van_der_pol = fx.Periodic(lambda t, u: u.diff(2) - (1 - u**2) * u.diff() + u)
    >>> rest, cycle = fx.solve(van_der_pol)
    >>> print(f"{cycle.period:.9f}", rest.unstable, cycle.unstable)
    6.663286859 2 0
    """

    equation: Callable[..., Any]
    period: float | Callable[..., float] | None
    parameters: Mapping[str, Any]
    dtype: type
    sizes: Mapping[str, int]
    variable: str = field(repr=False)
    unknowns: tuple[str, ...] = field(repr=False)
    _ode: BVP = field(repr=False)
    _period: Caller | None = field(repr=False)  # The period, if it is a function.
    _orders: tuple[int, ...] = field(repr=False)  # For each component.
    _bvps: dict[tuple[Form, bool], BVP] = field(repr=False)

    def __init__(
        self,
        equation: Callable[..., Any],
        *,
        period: float | Callable[..., float] | None = None,
        parameters: Mapping[str, Any] | None = None,
        dtype: Any = float,
        sizes: Mapping[str, int] | None = None,
    ) -> None:
        names = list(parameters) if isinstance(parameters, Mapping) else []
        caller = Caller.of("equation", equation, names)
        timing = Caller.of("period", period, names) if callable(period) else None
        _check_arguments(caller, timing, names, is_forced=period is not None)
        no_conditions = _Named(lambda *_, **__: [], caller.positional[1:], names)
        try:
            ode = _BareEquation(
                equation, no_conditions, (0, 1), parameters=parameters, dtype=dtype, sizes=sizes
            )
        except AttributeError as error:
            if error.name != "diff":
                raise
            raise TypeError(
                f"The equation's first argument, {caller.positional[0]}, is the time, which has no "
                "diff. Name the time first even if it is not used, as in lambda t, x, y: [...]."
            ) from error
        model = Model(ode)
        _check_is_ode(model)
        orders = np.reshape(model.program.orders, (len(ode._components), -1)).max(axis=1)
        vars(self).update(
            equation=equation,
            period=period,
            parameters=ode.parameters,
            dtype=ode.dtype,
            sizes=ode.sizes,
            variable=ode.variable,
            unknowns=ode.unknowns,
            _ode=ode,
            _period=timing,
            _orders=tuple(orders.tolist()),
            _bvps={},
        )
        self._check_time({}, model)

    def with_parameters(self, /, **values: Any) -> "Periodic":
        """Return the problem with new values of parameters."""
        parameters = self._ode.with_parameters(**values).parameters
        options = self._options
        options["parameters"] = parameters
        return Periodic(self.equation, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Periodic, **self._options), (self.equation,)

    @property
    def _options(self) -> dict[str, Any]:
        given = {"parameters": dict(self.parameters), "sizes": dict(self.sizes)}
        return {"period": self.period, "dtype": self.dtype, **given}

    def _forcing_period(self, parameters: Mapping[str, Any]) -> Any:
        """Return the period of the forcing, which is a symbol if the parameters are."""
        return self.period if self._period is None else self._period((), parameters)

    def _bvp(self, form: Form, is_antiperiodic: bool = False) -> BVP:
        """Return the BVP in s = t / period, on [0, 1], that the solutions of one form solve.

        An equilibrium solves u' = 0 with the equation as its conditions. An autonomous orbit has
        the free parameter "period", and the phase condition ∫ u sin(2π·cycles·s + φ) ds = 0. If
        it ``is_antiperiodic``, u(1) = −u(0) and the period is held: that problem's Jacobian is
        singular where a multiplier is −1.
        """
        if (key := (form, is_antiperiodic)) not in self._bvps:
            if form == EQUILIBRIUM:
                self._bvps[key] = self._stated(_constant, self._at_rest, {})
            else:
                phase = _held_period if is_antiperiodic else partial(_harmonic_phase, form)
                self._bvps[key] = self._orbit_bvp(form, phase, -1 if is_antiperiodic else 1)
        return self._bvps[key]

    def _pinned_bvp(self, form: Form, component: int, order: int, value: float) -> BVP:
        """Return an orbit's BVP with no integral: one derivative's real part is given at s = 0."""
        return self._orbit_bvp(form, partial(_pinned_phase, component, order, value), 1)

    def _orbit_bvp(self, form: Form, phase: Callable[..., Any], multiplier: int) -> BVP:
        free = {PERIOD: 1.0} if self.period is None else {}
        closed = partial(self._closed, phase, multiplier)
        return self._stated(partial(self._rescaled, form.cycles), closed, free)

    def _stated(self, equation: Any, bc: Any, free: Mapping[str, float]) -> BVP:
        names = [*self.parameters, *free]
        return BVP(
            _Named(equation, (self.variable, *self.unknowns), names),
            _Named(bc, self.unknowns, names),
            (0, 1),
            parameters=self.parameters,
            free_parameters=free,
            dtype=self.dtype,
            sizes=self.sizes,
        )

    def _rescaled(self, cycles: int, s: Any, /, *unknowns: Any, **parameters: Any) -> Any:
        if self.period is None:
            return self._called(s, unknowns, parameters, 1 / parameters[PERIOD].real)
        period = cycles * self._forcing_period(parameters)
        return self._called(s * period, unknowns, parameters, 1 / period)

    def _at_rest(self, /, *unknowns: Any, **parameters: Any) -> list[Any]:
        """The user's derivative becomes ``dt``, which is zero here but linearises as it should."""
        entries = unknowns[0]._recording.entries
        rows = self._ode._callers[0]([0.0, *unknowns], parameters)
        entries[:] = [("dt", *entry[1:]) if entry[0] == "diff" else entry for entry in entries]
        return [row(0) for row in _flat(rows)]

    def _called(
        self, t: Any, unknowns: Sequence[Expression], parameters: Mapping[str, Any], rate: Any
    ) -> Any:
        """Call the user's equation with d/dt = rate · d/ds."""
        recording = unknowns[0]._recording
        recording.rate = index_on(recording, rate)
        return self._ode._callers[0]([t, *unknowns], parameters)

    def _closed(
        self, phase: Callable[..., Any], multiplier: int, /, *unknowns: Any, **parameters: Any
    ) -> list[Any]:
        components = [
            component
            for name, u in zip(self.unknowns, unknowns, strict=True)
            for component in (u if name in self.sizes else [u])
        ]
        rows = [
            u.diff(k)(1) - multiplier * u.diff(k)(0)
            for u, order in zip(components, self._orders, strict=True)
            for k in range(order)
        ]
        if self.period is not None:
            return rows
        period = parameters[PERIOD]
        if self.dtype is float:
            return [*rows, phase(components, period)]
        parts = [part for u in components for part in (u.real, u.imag)]
        return [*rows, phase(parts, period.real) + 1j * period.imag]

    def _check_time(self, values: Mapping[str, Any], model: Model) -> None:
        """Refuse a forcing with no period, or with another, in the ODE's model at some values."""
        t = self.variable
        rng = np.random.default_rng(0)
        if self.period is None:
            times = rng.choice([-1, 1], (2, 64)) * 10 ** rng.uniform(-9, 9, (2, 64))
            if _mismatch(model, times) > REPEATS:
                raise ValueError(
                    f"The equation contains {t}, so it is forced, but no period was given. Give "
                    "the forcing's, as in period=2 * np.pi or period=lambda w: 2 * np.pi / w."
                )
            return
        period = self._forcing_period(model.parameters)
        if isinstance(period, np.ndarray) and not period.ndim:
            period = period.item()
        if not isinstance(period, numbers.Real) or isinstance(period, bool):
            raise TypeError(
                "period must be a positive number, or a function of the parameters that gives "
                f"one, as in lambda w: 2 * np.pi / w. It is {period!r}."
            )
        where = "".join(f" at {name} = {value:.10g}" for name, value in values.items())
        if not 0 < (period := float(period)) < math.inf:
            raise ValueError(f"period must be positive and finite, but is {period}{where}.")
        if model.is_autonomous:
            raise ValueError(
                f"The equation does not contain {t}, so its periods are found and not given. "
                'Leave period out, and bound them with within={"period": (low, high)}.'
            )
        times = period * (rng.random(512) + np.array([[0], [1]]))
        if (mismatch := _mismatch(model, times)) > REPEATS:
            raise ValueError(
                f"The forcing does not have the period {period:.10g}{where}: after that time the "
                f"equation differs by {mismatch:.1e} of its size. Give the period in full, as in "
                "2 * np.pi, and as a function of any parameter that changes it."
            )


class _Named:
    """A function of the unknowns and the parameters, with a signature that names them."""

    def __init__(
        self, function: Callable[..., Any], positional: Sequence[str], keywords: Sequence[str]
    ) -> None:
        self._function, kinds = function, inspect.Parameter
        arguments = [kinds(name, kinds.POSITIONAL_ONLY) for name in positional]
        arguments += [kinds("_parameters", kinds.VAR_KEYWORD)] * bool(keywords)
        self.__signature__ = inspect.Signature(arguments)

    def __call__(self, /, *unknowns: Any, **parameters: Any) -> Any:
        return self._function(*unknowns, **parameters)


def _constant(_: Any, /, *unknowns: Any, **__: Any) -> list[Any]:
    return [u.diff() for u in unknowns]


def _harmonic_phase(form: Form, rows: Sequence[Any], _: Any) -> Any:
    u = rows[form.row]
    return (u * np.sin(2 * np.pi * form.cycles * u.x + form.phase)).integral()


def _pinned_phase(row: int, order: int, value: float, rows: Sequence[Any], _: Any) -> Any:
    return rows[row].diff(order)(0) - value


def _held_period(_: Sequence[Any], period: Any) -> Any:
    return period - 1


def _flat(rows: Any) -> Iterator[Any]:
    if isinstance(rows, list | tuple | np.ndarray):
        for row in rows:
            yield from _flat(row)
    else:
        yield rows


def _mismatch(model: Model, times: Array) -> float:
    """Return by what share the equation differs between two rows of times, at random states."""
    rows, rng = model.program.pointwise, np.random.default_rng(1)
    t = times.reshape(-1, 1)
    half = 1e-3 * float(np.ptp(t[: times.shape[1]]))
    inputs = model.constants | model.functions_of_x(t, t - half, t + half, 16)
    # States of many sizes, so that a weak forcing is not lost beside the other terms.
    sizes = 10 ** rng.uniform(-9, 1, times.shape[1])
    for jet in rows.jets:
        inputs[jet] = np.tile(sizes * rng.uniform(0.5, 1, times.shape[1]), 2)[:, None]
    worst = 0.0
    with np.errstate(all="ignore"):
        for row in rows.values(inputs):
            first, second = np.broadcast_to(row, t.shape).reshape(2, -1)
            if (known := np.isfinite(first + second)).any():
                size = np.abs(first[known]) + np.median(np.abs(first[known])) + 1e-300
                worst = max(worst, float((np.abs(first - second)[known] / size).max()))
    return min(worst, 1.0)


def _check_arguments(
    equation: Caller, period: Caller | None, names: Sequence[str], is_forced: bool
) -> None:
    if equation.variadic or len(equation.positional) < 2:
        raise TypeError(
            "The equation must name t and then each unknown, as in lambda t, u, v: [...]."
        )
    for name in period.positional if period else ():
        raise ValueError(
            f"period takes {name!r}, which has no value. Give parameters={{{name!r}: ...}}."
        )
    for name in names:
        if not (equation.takes(name) or (period and period.takes(name))):
            raise ValueError(
                f"The equation has no argument named {name!r}. Add it, as in lambda t, u, {name}: "
                "..., or correct its spelling."
            )
    if PERIOD in equation.positional or (PERIOD in names and not is_forced):
        raise ValueError(f"{PERIOD!r} is the name of an orbit's period. Call yours otherwise.")


def _check_is_ode(model: Model) -> None:
    program = model.program
    if program.time_order:
        raise ValueError(
            f"In a Periodic problem the time is {model.problem.variable}, so write u.diff() in "
            "place of u.dt(). For a problem in space and time, use a BVP."
        )
    if program.operators or program.inner_values:
        raise ValueError(
            "A Periodic problem is an ODE, with no integrals and no values at fixed times. Make "
            "an integral a further unknown, as in v.diff() - u."
        )
    if not any(program.orders):
        raise ValueError("The equation has no derivative. Write u.diff() for du/dt.")
    if program.conditions_needed * (1 + model.is_complex) != sum(program.orders):
        raise ValueError(
            "The equations do not determine each unknown's highest derivative, as with a "
            "constraint on positions alone. Differentiate the constraint, or eliminate an unknown."
        )
