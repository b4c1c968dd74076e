"""Code written for solve_bvp, in the many ways that people write it."""

import math
import pickle

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_bvp
from scipy.interpolate import interp1d

import fextend as fx

X, ZEROS = np.linspace(0, 1, 5), np.zeros((2, 5))
LOWER, UPPER = 0.140539214400472, 4.09146724618926  # Bratu's u(1/2) at λ = 1.
SHIFT = np.array([[0.0, 1.0], [0.0, 0.0]])


def pinned(ya, yb):
    return np.array([ya[0], yb[0]])


def stacked(x, y):
    return np.vstack((y[1], -np.exp(y[0])))


def assigned(x, y):
    dy = np.zeros_like(y)
    dy[0, :] = y[1]
    dy[1] -= np.exp(y[0])
    return dy


def multiplied(x, y):
    return SHIFT @ y - np.array([[0], [1]]) * np.exp(y[0])


def unpacked(x, y):
    u, v = y
    return [v * np.ones(y.shape[1]), -special.exp2(np.maximum(u, -1e9) / math.log(2)) + 0 * x]


def in_place(x, y):
    y[0] = np.exp(y[0])
    y[0] *= -1
    x += 1
    return y[::-1]


def rebuilt(x, y):
    return np.array([y[1], np.zeros_like(x)]) - np.exp(np.array([y[0]])) * [[0], [1]]


def chosen(x, y):
    return np.stack([np.sum(y * [[0], [1]], axis=0), np.where(x < 2, -np.exp(y[0]), 0)])


def allocated(x, y):
    dy = np.empty((2, x.size))
    dy[0], dy[1] = y[1], -np.exp(y[0])
    return dy


def masked(x, y):
    source = np.exp(y[0])
    source[y[0] > 50] = np.exp(50)
    return np.vstack((y[1], -source))


def looped(x, y):
    return np.transpose([(v, -math.exp(u)) for u, v in y.T])


def tabulated(x, y):
    assert (y[0] < 0.5).all()
    return np.vstack((y[1], -interp1d([0, 1], [1, 1])(x) * np.exp(y[0])))


def misleading(x, y):
    return np.vstack((y[1], -np.exp(y[0]) * (1 if y.dtype == float else 2)))


def branching(ya, yb):
    return [math.exp(ya[0]) - 1, yb[0] if yb[0] < 100 else 100]


LOAD = interp1d([0, 1], [1, 1])


def stepped(x):
    return 1.0 if x < 2 else 0.0


def with_tables(x, y):
    slopes = np.ones(y.shape, dtype=float)
    for k in range(len(x)):
        slopes[:, k] = y[1, k], -stepped(x[k]) * math.exp(y[0, k])
    slopes[1, x >= 0] *= (LOAD(x) * np.interp(x, [0, 1], [1, 1]))[x >= 0]
    return slopes


def delegated(x, y):
    return np.array(allocated(x, y), dtype=float)


def on_numbers(fun):
    def refusing_symbols(*arguments):
        assert arguments[1].dtype != object
        return fun(*arguments)

    return refusing_symbols


def as_it_is(fun):
    return fun


EXACT = [stacked, assigned, multiplied, unpacked, in_place, rebuilt, chosen, allocated, masked]
EXACT += [looped, with_tables, delegated]
NUMERICAL = [tabulated, misleading]
EITHER_WAY = pytest.mark.parametrize("way", [as_it_is, on_numbers])


def first(*arguments, **options):
    (solution,) = fx.solve(*fx.from_scipy(*arguments, **options), max_solutions=1)
    return solution


@pytest.mark.parametrize("fun", EXACT + NUMERICAL)
def test_every_way_to_write_bratu_gives_its_solution(fun):
    problem, guess = fx.from_scipy(fun, pinned, X, ZEROS)
    assert (problem.equation.formula is not None) == (fun in EXACT)
    (y,) = fx.solve(problem, guess, max_solutions=1)
    assert y["y0"](0.5) == pytest.approx(LOWER, abs=1e-10)


@pytest.mark.parametrize(("fun", "bc"), [(stacked, pinned), (on_numbers(stacked), branching)])
def test_the_search_finds_the_solution_that_the_guess_does_not_lead_to(fun, bc):
    solutions = fx.solve(*fx.from_scipy(fun, bc, X, ZEROS), max_solutions=2)
    assert [y(0.5)[0] for y in solutions] == pytest.approx([LOWER, UPPER], abs=1e-8)
    assert all(y.isolated and y.resolved for y in solutions)


def test_unknowns_that_are_zero_leave_a_solution_isolated():
    def fun(x, y, p):
        slopes = np.zeros((2, x.size), complex)
        slopes[0], slopes[1] = y[1], -(p[0] ** 2) * y[0]
        return slopes

    def bc(ya, yb, p):
        return np.array([ya[0] - 1, ya[1], yb[1] - 0.5j * p[0] * yb[0]])

    y = first(on_numbers(fun), bc, X, np.ones((2, len(X)), complex), p=[0.2])
    assert y.isolated
    assert y.parameters["p0"] == pytest.approx(0, abs=1e-12)


def test_the_guess_picks_the_solution():
    y = [12 * X * (1 - X), 12 - 24 * X]
    assert first(stacked, pinned, list(X), y)(0.5)[0] == pytest.approx(UPPER)


@EITHER_WAY
def test_parameters_are_solved_for(way):
    y = first(
        way(lambda x, y, p: np.array([y[1], -(p[0] ** 2) * y[0]])),
        way(lambda ya, yb, p: np.array([ya[0], yb[0], ya[1] - p[0]])),
        X,
        [np.sin(2 * np.pi * X), 6 * np.cos(2 * np.pi * X)],
        p=[6],
    )
    assert y.parameters["p0"] == pytest.approx(2 * np.pi, abs=1e-9)


@EITHER_WAY
def test_the_singular_term_gives_emdens_solution(way):
    y = first(
        way(lambda x, y: np.array([y[1], -(y[0] ** 5)])),
        lambda ya, yb: [ya[1], yb[0] - 0.75**0.5],
        X,
        [np.full(5, 0.75**0.5), np.zeros(5)],
        S=[[0, 0], [0, -2]],
    )
    assert y[0](X) == pytest.approx((1 + X**2 / 3) ** -0.5, abs=1e-9)


@EITHER_WAY
def test_one_complex_unknown_with_a_parameter_and_a_modulus(way):
    y = first(
        way(lambda x, y, p: p[0] * y * (y.real**2 + y.imag**2)),
        way(lambda ya, yb, p: np.array([ya[0] - 1, yb[0] - np.exp(1j)])),
        X,
        [1 + 0.5j * X],
        [0.5j],
    )
    assert y(X) == pytest.approx(np.exp(1j * X), abs=1e-9)
    assert y.parameters["p0"] == pytest.approx(1j, abs=1e-9)


def test_one_unknown_may_be_written_without_rows():
    y = first(lambda x, y: x * y[0], lambda ya, yb: ya[0] - 1, X, np.ones(5))
    assert y(1.0) == pytest.approx(np.exp(0.5), abs=1e-10)


@EITHER_WAY
def test_a_dense_system_agrees_with_scipy(way):
    matrix = np.random.default_rng(0).standard_normal((4, 4))
    matrix -= matrix.mean(axis=1, keepdims=True)
    arguments = (
        way(lambda x, y: matrix @ y),
        lambda ya, yb: np.concatenate([ya[:2] - 1, yb[2:]]),
        X,
        np.zeros((4, 5)),
        *(None, None, None, None, 1e-9, 10_000, 0, 1e-9),
    )
    assert first(*arguments)(X) == pytest.approx(solve_bvp(*arguments).sol(X), abs=1e-7)


def test_each_row_of_a_searched_solution_is_within_its_error():
    def fun(x, y):  # The rows are u'', u, u' and v, where both u and v are tan x.
        return np.vstack((2 * y[0] * y[3] + 2 * y[2] ** 2, y[2], y[0], 1 + y[1] ** 2))

    def bc(ya, yb):
        return [ya[1], ya[2] - 1, ya[3], yb[1] - np.tan(1)]

    y = fx.solve(*fx.from_scipy(fun, bc, X, np.zeros((4, 5))), within={"y2": (0, 4)})[0]
    t = np.tan(X)
    assert y.unknowns == ("y0", "y1", "y2", "y3")
    assert y.resolved
    for row, exact in enumerate([2 * t * (1 + t**2), t, 1 + t**2, t]):
        assert abs(y[row](X) - exact).max() <= y[row].error < 1e-9


def test_thomas_fermi_takes_few_runs_and_has_its_slope():
    def fun(x, y):
        return np.vstack((y[1], y[0] ** 1.5 / np.sqrt(x)))

    solutions = fx.solve(*fx.from_scipy(fun, lambda a, b: [a[0] - 1, b[0]], 50 * X, ZEROS))
    assert solutions.stop_reason == "saturated"
    assert solutions.search.runs < 50
    assert [y(0)[1] for y in solutions] == pytest.approx([-1.588071], abs=2e-6)


def test_a_range_on_a_derivative_row_selects():
    problem, guess = fx.from_scipy(stacked, pinned, X, ZEROS)
    (y,) = fx.solve(problem, guess, within={"y1": (-1, 1)})
    assert y(0.5)[0] == pytest.approx(LOWER)


def test_a_row_may_be_a_multiple_of_a_derivative():
    def fun(x, y):  # A temperature and its flux, q = −k T'.
        return np.vstack((-y[1] / 8.0, 8 * np.exp(y[0])))

    problem, guess = fx.from_scipy(fun, pinned, X, ZEROS)
    assert problem._higher_order.unknowns == ("y0",)
    (y,) = fx.solve(problem, guess, within={"y1": (-5, np.inf)})
    assert y(0.5)[0] == pytest.approx(LOWER)
    assert y[1](X) == pytest.approx(-8 * y[0].diff()(X), abs=1e-9)


def test_a_guess_for_the_slope_alone_is_followed():
    def fun(x, y):  # u' is constant, at 0 or at ±1, if it is to be the same at both ends.
        return np.vstack((y[1], y[1] - y[1] ** 3))

    arguments = fun, lambda a, b: [a[0], a[1] - b[1]], X, [0 * X, 0 * X - 1.1]
    solutions = fx.solve(*fx.from_scipy(*arguments), max_solutions=2)
    assert solutions[0](1.0) == pytest.approx([-1, -1])


def test_the_callers_arrays_are_neither_changed_nor_kept():
    x, y, singular = X.copy(), ZEROS + 0.1, np.zeros((2, 2))
    problem, guess = fx.from_scipy(in_place, pinned, x, y, S=singular, tol=1e-3, max_nodes=9)
    assert (x == X).all()
    assert (y == 0.1).all()
    x[:], y[:], singular[:] = np.nan, np.nan, 7
    problem, guess = pickle.loads(pickle.dumps((problem, guess)))
    assert fx.solve(problem, guess, max_solutions=1)[0](0.5)[0] == pytest.approx(LOWER)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"x": X[::-1]}, ValueError, "strictly rising"),
        ({"y": ZEROS.T}, ValueError, "5 columns"),
        ({"y": ZEROS * np.nan}, ValueError, "not a number"),
        ({"S": np.eye(3)}, ValueError, r"needs \(2, 2\)"),
        ({"p": [[1]]}, ValueError, "flat list"),
        ({"fun": None}, TypeError, "must be a function"),
        ({"fun": lambda x, y: None}, TypeError, "returned nothing"),
        ({"fun": lambda x, y: y[0]}, ValueError, "one row for each unknown"),
        ({"fun": lambda x, y: 1j * y}, TypeError, "astype"),
        ({"fun": lambda x, y: [y[1], np.nan * y[0]]}, ValueError, "Entry 2 of fun.*NaN"),
        ({"fun": lambda x, y: 1 / 0}, ZeroDivisionError, "zero"),
        ({"fun": lambda x, y: y - y.mean()}, ValueError, "in fun.*add a row to y"),
        ({"bc": lambda ya, yb: [ya[0] == 1, yb[0]]}, TypeError, r"write ya\[0\] - 1"),
        ({"bc": lambda ya, yb: [ya[0] - np.nan, yb[0]]}, ValueError, "Entry 1 of bc.*NaN"),
        ({"bc": lambda ya, yb: [ya[0]]}, ValueError, r"shape \(1,\), not \(2,\)"),
    ],
)
def test_bad_arguments_are_named(change, error, words):
    with pytest.raises(error, match=words):
        fx.from_scipy(**{"fun": stacked, "bc": pinned, "x": X, "y": ZEROS} | change)
