"""Options, results and bad input."""

import inspect
import pickle
import sys
import time
import traceback
import types
import warnings

import numpy as np
import pytest

import core_solvers as cs


def cubic(x):
    return x**3 - x


def test_the_same_seed_gives_the_same_result_and_x0_is_untouched():
    x0 = np.array([1.0])
    first, again, other = (cs.find_roots(np.sin, x0, max_runs=20, seed=s).x for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert x0[0] == 1


def test_the_counts_are_the_calls_made():
    calls = []
    roots = cs.find_roots(
        lambda x: calls.append("r") or cubic(x),
        [2.0],
        lambda x: calls.append("j") or 3 * x**2 - 1,
        max_solutions=3,
    )
    assert (roots.nfev, roots.njev) == (calls.count("r"), calls.count("j"))
    assert sum(root.nfev for root in roots) == roots.nfev
    assert roots.stop_reason == "max_solutions"


def test_a_callback_sees_each_point_and_can_stop():
    seen = []
    roots = cs.find_roots(cubic, [2.0], callback=lambda point: seen.append(point) or len(seen) == 2)
    assert list(roots) == seen
    assert roots.stop_reason == "callback"


def test_a_time_limit_ends_the_search():
    assert cs.find_roots(np.sin, [1.0], time_limit=1e-9).stop_reason == "time_limit"


@pytest.mark.parametrize("last_call", [2, 5, 30, 60, 400])
@pytest.mark.parametrize("reason", ["time_limit", "interrupted"])
def test_any_phase_stops_at_once_and_keeps_what_was_found(reason, last_call, monkeypatch):
    calls, seen = [], []

    def residual(x):
        calls.append(x)
        if reason == "interrupted" and len(calls) == last_call:
            raise KeyboardInterrupt
        return np.sin(x[0] * np.arange(1, 6)) - 0.3

    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: float(len(calls)))
        limit = last_call if reason == "time_limit" else None
        found = cs.find_minima(residual, [0.01], time_limit=limit, callback=seen.append)
    assert (found.stop_reason, found.nfev) == (reason, last_call)
    assert set(found) == set(seen)
    assert seen or last_call < 400


@pytest.mark.parametrize("stream", [None, types.SimpleNamespace(write=len)])
def test_stderr_may_be_missing_or_a_plain_writer(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    with warnings.catch_warnings(action="always"):
        assert cs.find_roots(cubic, [2.0], lambda x: 2 * x, max_runs=1).runs == 1


@pytest.mark.parametrize("search", [cs.find_roots, cs.find_stationary_points, cs.solve_iep])
def test_every_search_spells_out_the_keywords_of_find_minima(search):
    wanted, given = (inspect.signature(f).parameters for f in (cs.find_minima, search))
    for name in wanted.keys() - {"residual", "jacobian", "method"}:
        assert given[name].default == wanted[name].default


def test_a_residual_may_reuse_its_output_and_overwrite_its_input():
    output = np.empty(1)

    def residual(x):
        output[:] = cubic(x)
        x[:] = np.nan
        return output

    assert sorted(cs.find_roots(residual, [2.0]).x.round(9).ravel()) == [-1, 0, 1]


def test_results_survive_pickling():
    roots = cs.find_roots(cubic, 2.0, max_solutions=2)
    assert str(pickle.loads(pickle.dumps(roots))) == str(roots)


def test_a_wrong_jacobian_is_warned_of():
    with pytest.warns(RuntimeWarning, match="disagrees with finite differences") as caught:
        cs.find_roots(cubic, [2.0], lambda x: 2 * x, max_runs=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("error", [KeyError, np.linalg.LinAlgError])
@pytest.mark.parametrize("argument", ["residual", "jacobian"])
def test_an_exception_from_the_user_keeps_its_traceback(error, argument):
    functions = {"residual": cubic, "jacobian": lambda x: 3 * x**2 - 1}
    original = functions[argument]

    def fragile(x):
        if x[0] < 1.5:
            raise error("mine")
        return original(x)

    with pytest.raises(error, match="mine") as caught:
        cs.find_minima(x0=[2.0], **{**functions, argument: fragile})
    assert traceback.extract_tb(caught.tb)[-1].name == "fragile"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"residual": lambda x: np.ones(2 + (x[0] != 2))}, "changed length"),
        ({"residual": lambda x: x * np.nan}, "not finite at x0"),
        ({"residual": lambda x: None}, "array of numbers"),
        ({"residual": lambda x: np.eye(2)}, "ravel"),
        ({"residual": 3}, "must be a function"),
        ({"jacobian": lambda x: np.ones((3, 2))}, r"shape \(2, 2\).*got shape \(3, 2\)"),
        ({"hessian": lambda x: np.ones(2)}, r"hessian must return shape \(2, 2\)"),
        ({"x0": []}, "non-empty vector"),
        ({"x0": [np.nan, 1]}, "x0 must hold finite"),
        ({"method": "ugly"}, "Unknown method"),
        ({"operator": "shift"}, "Unknown deflation operator"),
        ({"theta": 0}, "theta"),
        ({"sigma": -1}, "sigma"),
        ({"epsilon": 2}, "epsilon"),
        ({"max_solutions": 0}, "positive integer"),
        ({"time_limit": -1}, "time_limit"),
        ({"scale": [1, 0]}, "scale must be one positive"),
        ({"bounds": (3, 4)}, "outside bounds"),
        ({"bounds": (4, 3)}, "below its upper"),
        ({"bounds": (0, [1, 2, 3])}, r"\(lower, upper\)"),
        ({"known": [[1, 2, 3]]}, "one row of 2"),
        ({"norm": [1, 2, 3]}, "2 weights"),
        ({"norm": np.abs}, "one positive real number"),
        ({"args": 3}, "args must be a tuple"),
        ({"tolerance": 1}, "unexpected keyword argument 'tolerance'"),
    ],
)
def test_bad_input_gets_a_clear_error(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cs.find_roots(**{"residual": cubic, "x0": [2.0, 2.0], **arguments})
