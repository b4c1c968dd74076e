"""The three searches: for minima, for roots and for stationary points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from core_solvers._norm import NormLike
from core_solvers._options import Options
from core_solvers._results import Point, Points
from core_solvers._search import search


def find_minima(
    residual: Callable[..., ArrayLike],
    x0: ArrayLike,
    jacobian: Callable[..., ArrayLike] | None = None,
    method: str = Options.method,
    max_solutions: int | None = None,
    *,
    hessian: Callable[..., ArrayLike] | None = None,
    args: tuple[Any, ...] = (),
    scale: ArrayLike | None = None,
    bounds: Any = None,
    known: ArrayLike | Points[Point] | None = None,
    operator: str = Options.operator,
    theta: float = Options.theta,
    sigma: float = Options.sigma,
    epsilon: float = Options.epsilon,
    norm: NormLike = None,
    restarts: bool = Options.restarts,
    patience: int = Options.patience,
    max_runs: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    seed: int | np.random.Generator | None = 0,
    callback: Callable[[Point], object] | None = None,
) -> Points[Point]:
    """Find the local minima of the cost ½‖r(x)‖².

    Each minimum found is deflated, which turns later runs away from it. Runs start from ``x0``
    and from other points, until many in a row find nothing new. That is evidence, not proof,
    that none remain. With over twice as many residuals as unknowns, r is taken for a misfit to
    data, and the search may end sooner, once no good fit is turning up.

    Parameters
    ----------
    residual : callable
        ``residual(x, *args)`` returns the m entries of r, real or complex.
    x0 : array_like, shape (n,)
        The first start. If it is complex, so are the unknowns.
    jacobian : callable, optional
        ``jacobian(x, *args)`` returns ∂r/∂x, of shape (m, n). For complex x it is the complex
        derivative; leave it out if r has none. The default is finite differences.
    method : {"good", "bad", "newton"}
        The good or the bad deflated Gauss–Newton method, or deflated Newton on the gradient,
        which must also find and deflate the saddles and maxima.
    max_solutions : int, optional
        Stop at this many. They are the first found, not the lowest.
    hessian : callable, optional
        ``hessian(x, *args)`` returns the Hessian of the cost, of shape (n, n); for complex x,
        (2n, 2n), in the order Re x₁, Im x₁, Re x₂, …. The default is finite differences.
    args : tuple
        Further arguments of the three functions.
    scale : array_like, optional
        The typical size of each unknown. By default it is inferred from ``x0`` and the
        residual, or is 1 if ``norm`` is given.
    bounds : (lower, upper), optional
        The box to search; each limit is a number or a vector, and may be infinite. The functions
        are never called outside it. It is not a constraint: a point on its edge is reported only
        if the gradient vanishes there. For complex x, give complex corners, or real limits for
        both parts.
    known : array_like or Points, optional
        Points known beforehand, one in each row. They are deflated, and not reported.
    operator, theta, sigma
        The deflation operator, its power θ and its shift σ: see `Deflation`.
    epsilon : float
        A Gauss–Newton step p is deflated where Re⟨∇η, p⟩ > ε.
    norm : callable or array_like, optional
        The distance between points, as for `Deflation`. The default is ‖x / scale‖₂.
    restarts : bool
        False gives the paper's plain scheme: every run starts from ``x0``, until one fails.
    patience : int
        Stop when the runs since the last find number ``patience`` plus twice those before it.
    max_runs : int, optional
        The most runs to make. The default is 2000, and falls to 20 as mn² grows from 10⁶ to 10⁸.
    max_iterations : int, optional
        The most steps in one run. The default is 10,000, and falls to 200 for large problems.
        In a fit to data it is 60, and a run that has got lowest is resumed.
    time_limit : float, optional
        Seconds after which the search ends with what it has, as it does on Ctrl-C.
    seed : int or numpy.random.Generator
        Seeds the starts. The same arguments give the same result, unless ``time_limit`` cuts in.
    callback : callable, optional
        Is given each new `Point`, and returns True to stop the search.

    Returns
    -------
    Points
        The minima, lowest cost first. An empty result says why in ``message``.

    Examples
    --------
    >>> minima = find_minima(lambda x: [x[0] ** 2 - 1, 0.1 * (x[0] - 1)], [3.0])
    >>> minima.x.round(3).tolist()
    [[1.0], [-0.995]]
    """
    return search("minima", residual, x0, jacobian, Options.among(locals()))


def find_roots(
    residual: Callable[..., ArrayLike],
    x0: ArrayLike,
    jacobian: Callable[..., ArrayLike] | None = None,
    *,
    method: str = Options.method,
    max_solutions: int | None = None,
    hessian: Callable[..., ArrayLike] | None = None,
    args: tuple[Any, ...] = (),
    scale: ArrayLike | None = None,
    bounds: Any = None,
    known: ArrayLike | Points[Point] | None = None,
    operator: str = Options.operator,
    theta: float = Options.theta,
    sigma: float = Options.sigma,
    epsilon: float = Options.epsilon,
    norm: NormLike = None,
    restarts: bool = Options.restarts,
    patience: int = Options.patience,
    max_runs: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    seed: int | np.random.Generator | None = 0,
    callback: Callable[[Point], object] | None = None,
) -> Points[Point]:
    """Find the points where r(x) = 0. A multiple root is reported once.

    Parameters
    ----------
    residual, x0, jacobian
        As for `find_minima`. There may be more equations than unknowns, or fewer.
    method : {"good", "bad", "newton"}
        "good" is deflated Newton with a line search away from the roots found; "newton" has no
        line search. Equations whose sizes differ by over 10⁶ are rescaled, and histories then
        show the rescaled norm. The other keywords are those of `find_minima`.

    Returns
    -------
    Points
        The roots, in the order found.

    Examples
    --------
    >>> len(find_roots(lambda z: z**7 - 2j, [1 + 0j]))
    7
    """
    return search("roots", residual, x0, jacobian, Options.among(locals()))


def find_stationary_points(
    residual: Callable[..., ArrayLike],
    x0: ArrayLike,
    jacobian: Callable[..., ArrayLike] | None = None,
    *,
    method: str = "newton",
    max_solutions: int | None = None,
    hessian: Callable[..., ArrayLike] | None = None,
    args: tuple[Any, ...] = (),
    scale: ArrayLike | None = None,
    bounds: Any = None,
    known: ArrayLike | Points[Point] | None = None,
    operator: str = Options.operator,
    theta: float = Options.theta,
    sigma: float = Options.sigma,
    epsilon: float = Options.epsilon,
    norm: NormLike = None,
    restarts: bool = Options.restarts,
    patience: int = Options.patience,
    max_runs: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    seed: int | np.random.Generator | None = 0,
    callback: Callable[[Point], object] | None = None,
) -> Points[Point]:
    """Find the minima, saddles and maxima of ½‖r(x)‖², by deflated Newton on its gradient.

    Parameters
    ----------
    residual, x0, jacobian
        As for `find_minima`.
    method : {"newton", "good", "bad"}
        "good" adds a line search on the norm of the gradient. The other keywords are those of
        `find_minima`.

    Returns
    -------
    Points
        The points, lowest cost first, each labelled by its ``kind``.

    Examples
    --------
    >>> [str(point.kind) for point in find_stationary_points(lambda x: x**2 - 1, [3.0])]
    ['minimum', 'minimum', 'maximum']
    """
    return search("stationary points", residual, x0, jacobian, Options.among(locals()))
