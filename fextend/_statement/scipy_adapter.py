"""``from_scipy``: a problem from the arguments of SciPy's ``solve_bvp``."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fextend._results.piecewise import Piecewise
from fextend._results.solution import Function
from fextend._statement.bvp import BVP
from fextend._statement.model import Model
from fextend._statement.scipy_functions import ArrayFunction, Chain, Conditions, Equation
from fextend._symbolic.program import Program
from fextend._types import Array

# Where fun is tried, as fractions of the domain: off the ends, at which it may be singular.
_TRIAL_POINTS = (np.arange(37) + 0.4) / 37


class FirstOrderSystem(BVP):
    """A problem from ``solve_bvp``, which also knows itself in higher order, if it has one."""

    equation: Equation
    bc: Conditions
    _higher_order: BVP | None

    def _check(self) -> None:
        higher = None
        if self._chains == self.equation.chains:
            super()._check()
        else:
            functions = (replace(each, chains=self._chains) for each in (self.equation, self.bc))
            try:
                higher = BVP(next(functions), next(functions), self.domain, **self._options)
            except (TypeError, ValueError) as error:
                try:  # This numbers the rows as the user did.
                    super()._check()
                except type(error) as stated:
                    raise stated from None
                raise
        vars(self)["_higher_order"] = higher

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(FirstOrderSystem, **self._options), self._arguments

    @property
    def _chains(self) -> tuple[Chain, ...]:
        return self.equation.longest_chains

    @cached_property
    def _higher_order_program(self) -> Program:
        return Model(self._higher_order or self).program


def from_scipy(
    fun: Callable[..., Any],
    bc: Callable[..., Any],
    x: ArrayLike,
    y: ArrayLike,
    p: ArrayLike | None = None,
    S: ArrayLike | None = None,
    fun_jac: Any = None,
    bc_jac: Any = None,
    tol: Any = None,
    max_nodes: Any = None,
    verbose: Any = None,
    bc_tol: Any = None,
) -> tuple[BVP, Function]:
    """Turn the arguments of ``scipy.integrate.solve_bvp`` into a problem and a guess.

    The problem is y' = fun(x, y, p) + S y / (x − a) with bc(y(a), y(b), p) = 0. Derivatives are
    exact where the code can be recorded as a formula, and numerical where it cannot.

    Parameters
    ----------
    fun, bc
        ``fun(x, y)`` and ``bc(ya, yb)``, each with a last argument ``p`` if there are parameters.
    x : array_like, shape (m,)
        A rising mesh. Its ends are the domain.
    y : array_like, shape (n, m)
        The guess on that mesh. If it is complex, so is the problem.
    p : array_like, shape (k,)
        Starting values of the unknown parameters.
    S : array_like, shape (n, n)
        The matrix of the singular term.
    fun_jac, bc_jac, tol, max_nodes, verbose, bc_tol
        Accepted so that a call needs no editing, and not used. Pass ``tol`` to ``solve``.

    Returns
    -------
    problem : BVP
        Its unknowns are ``y0``, ``y1``, … and its free parameters ``p0``, ``p1``, ….
    guess : Function
        The straight lines through a copy of ``y``.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> problem, guess = fx.from_scipy(
    ...     lambda x, y: np.vstack((y[1], -np.exp(y[0]))),
    ...     lambda ya, yb: np.array([ya[0], yb[0]]),
    ...     np.linspace(0, 1, 5),
    ...     np.zeros((2, 5)),
    ... )
    >>> [f"{y(0.5)[0]:.6f}" for y in fx.solve(problem, guess)]
    ['0.140539', '4.091467']
    """
    for name, function in (("fun", fun), ("bc", bc)):
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}.")
    mesh, values, starts, singular = _checked_arrays(x, y, p, S)
    dtype = complex if np.iscomplexobj(values) else float
    domain, count = (float(mesh[0]), float(mesh[-1])), len(values)
    lines = np.stack([values[:, 1:] + values[:, :-1], np.diff(values)], axis=2) / 2
    guess = Function(
        unknowns=tuple(f"y{i}" for i in range(count)),
        variable="x",
        domain=domain,
        _curves=Piecewise(mesh, lines),
    )
    layout = count, len(starts), dtype, tuple(((row, 1.0),) for row in range(count))
    equation = Equation(fun, *layout, start=domain[0], singular=singular)
    conditions = Conditions(bc, *layout, domain=domain)
    points = domain[0] + (domain[1] - domain[0]) * _TRIAL_POINTS
    inside = np.vstack([points, guess._curves(points), np.outer(starts, np.ones(len(points)))])
    at_ends = np.concatenate([values[:, 0], values[:, -1], starts])
    _check_returns("fun", equation, inside, "one row for each unknown and a column for each x")
    _check_returns("bc", conditions, at_ends, "one value for each unknown and each parameter")
    problem = FirstOrderSystem(
        equation.recorded(inside),
        conditions.recorded(at_ends),
        domain,
        free_parameters={f"p{j}": value for j, value in enumerate(starts.tolist())},
        dtype=dtype,
    )
    return problem, guess


def _checked_arrays(x: Any, y: Any, p: Any, S: Any) -> tuple[Array, Array, Array, Array | None]:
    mesh, values = _copy("x", x), np.atleast_2d(_copy("y", y))
    if mesh.ndim != 1 or len(mesh) < 2 or np.iscomplexobj(mesh) or (np.diff(mesh) <= 0).any():
        raise ValueError("x must be a strictly rising list of two or more real points.")
    if values.ndim != 2 or values.shape[1] != len(mesh) or not len(values):
        raise ValueError(
            f"y has shape {values.shape}, but needs a row for each unknown and {len(mesh)} "
            "columns, one for each point of x."
        )
    starts = np.atleast_1d(_copy("p", () if p is None else p))
    if starts.ndim != 1:
        raise ValueError(f"p must be a flat list of starting values, not of shape {starts.shape}.")
    singular = None if S is None else np.atleast_2d(_copy("S", S))
    if singular is not None and singular.shape != (len(values),) * 2:
        raise ValueError(f"S has shape {singular.shape}, but needs {(len(values),) * 2}.")
    if np.iscomplexobj(starts) or np.iscomplexobj(singular if singular is not None else 0.0):
        values = values.astype(complex)
    return mesh, values, starts.astype(values.dtype), singular


def _copy(name: str, value: Any) -> Array:
    try:
        array = np.array(value, complex if np.iscomplexobj(value) else float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, with rows of one length.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry that is infinite or not a number. Give finite ones.")
    return array


def _check_returns(name: str, function: ArrayFunction, inputs: Array, rule: str) -> None:
    with np.errstate(all="ignore"):
        result = function.run(inputs)
    expected = function.shape(inputs)
    if result is None:
        raise TypeError(f"{name} returned nothing. Return {rule}.")
    try:
        array = np.asarray(result)
    except ValueError:
        raise ValueError(f"{name} returned rows of unequal lengths. Return {rule}.") from None
    if array.shape not in (expected, expected[1:] if expected[0] == 1 else expected):
        raise ValueError(f"{name} returned shape {array.shape}, not {expected}. Return {rule}.")
    if function.dtype is float and np.iscomplexobj(array):
        raise TypeError(f"{name} returned complex values, but y is real. Pass y.astype(complex).")
