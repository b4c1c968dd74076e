"""Regions with a known count, solutions withheld, and what a proof shows to its user."""

import contextlib
import io

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import fextend as fx
from fextend._proofs import campaign, prover


def pinned(u):
    return [u(0), u(1)]


def unit(equation, bc=pinned, **options):
    return fx.BVP(equation, bc, (0, 1), **options)


def bratu(lam):
    return unit(lambda x, u: u.diff(2) + lam * np.exp(u))


REGION = {"u": (-3, 3)}
CARRIER = unit(lambda x, u: 0.05 * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1)

COUNTS = {
    "none": (bratu(4), {"u": (-5, 5)}, 0),
    "the upper one just outside": (bratu(3), {"u": (-1, 1.97526)}, 1),
    "the upper one just inside": (bratu(3), {"u": (-1, 1.97527)}, 2),
    "by the slope alone": (bratu(3), {"u'": (-3, 3)}, 1),
    "two free values": (
        unit(lambda x, u: u.diff(4) - 20 * np.exp(u), lambda u: [*pinned(u), *pinned(u.diff(2))]),
        *({"u": (-5, 5)}, 2),
    ),
    "singular end": (
        unit(
            lambda r, u: u.diff(2) + u.diff() / r + 1.5 * np.exp(u), lambda u: [u.diff()(0), u(1)]
        ),
        *(REGION, 2),
    ),
    "from the right": (
        unit(lambda x, u: u.diff(3) + u**2, lambda u: [u(0), u(1) - 1, u.diff()(1)]),
        *(REGION, 1),
    ),
    "free parameter": (
        unit(
            lambda x, u, k: u.diff(2) + k * u,
            lambda u: [*pinned(u), u.diff()(0) - 1],
            free_parameters={"k": 9.0},
        ),
        *({"u": (-1, 1), "k": (1, 100)}, 3),
    ),
    "nonlinear start": (
        unit(lambda x, u: u.diff(2), lambda u: [u.diff()(0) + u(0) ** 2, u(1) + 2]),
        *({"u": (-4, 4)}, 2),
    ),
    "catenoid": (
        unit(lambda x, u: u * u.diff(2) - 1 - u.diff() ** 2, lambda u: [u(0) - 1, u(1) - 1]),
        *({"u": (0.1, 2), "u'": (-10, 10)}, 2),
    ),
    "no free value": (unit(lambda x, u: u.diff() + u**2, lambda u: u(0) - 1), REGION, 1),
    "flux": (
        unit(lambda x, u: (np.where(x < 0.3, 1.0, 1.1) * u.diff()).diff() + 3.3 * np.exp(u)),
        *(REGION, 2),
    ),
    "periodic": (
        unit(lambda x, u: u.diff(2) - u**2 + 1, lambda u: [u(0) - u(1), u.diff()(0) - u.diff()(1)]),
        *({"u": (-1.5, 1.5)}, 2),
    ),
}


@pytest.mark.parametrize("name", COUNTS)
def test_a_region_has_exactly_its_count(name):
    problem, within, count = COUNTS[name]
    proof = fx.prove(problem, within=within, time_limit=60)
    assert (proof.exists, proof.complete, len(proof.solutions)) == (True, True, count)
    assert proof.undecided == []
    assert ("no solution", "exactly one", f"exactly {count}")[min(count, 2)] in proof.theorem


@pytest.fixture(scope="module")
def partial():
    return fx.prove(bratu(3), fx.solve(bratu(3))[0], within=REGION)


def test_a_withheld_solution_is_left_undecided(partial):
    (box,) = partial.undecided
    assert (partial.exists, partial.complete) == (True, False)
    assert box["u'"][0] < fx.solve(bratu(3))[1].diff()(0) < box["u'"][1] < box["u'"][0] + 1e-4
    assert "Every" not in partial.theorem
    assert "not ruled out" in partial.message


def test_the_proof_finds_what_the_search_missed(monkeypatch):
    def blind(problem, **options):
        return fx.solve(problem, **options)[: int("guess" in options)]

    monkeypatch.setattr(prover, "solve", blind)
    proof = fx.prove(CARRIER, within=REGION)
    slopes = sorted(u.diff()(0) for u in proof.solutions)
    assert proof.complete
    assert slopes == pytest.approx([-8.765216, -5.471033, -1.550308, 3.653867], abs=1e-6)


def test_a_continuum_stays_undecided():
    problem = unit(lambda x, u: u.diff(2), lambda u: pinned(u.diff()))
    proof = fx.prove(problem, [], within=REGION)
    assert not proof.complete
    assert proof.undecided[0]["u"] == pytest.approx((-3, 3))


def test_a_range_that_cannot_be_derived_is_asked_for():
    with pytest.raises(ValueError, match=""""u'": \\(-100, 100\\)"""):
        fx.prove(unit(lambda x, u: u.diff(2) + u.diff() ** 3 + 1), within=REGION)


def test_work_that_is_cut_short_keeps_what_was_proved(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    found = fx.solve(CARRIER)
    late = fx.prove(CARRIER, found, within=REGION, time_limit=1e-9)
    assert (late.exists, late.complete, "time ran out" in late.message) == (False, False, True)
    monkeypatch.setattr(campaign, "_work", interrupted)
    proof = fx.prove(CARRIER, found, within=REGION)
    assert (proof.exists, proof.complete) == (True, False)
    for u in found:
        assert any(box["u'"][0] <= u.diff()(0) <= box["u'"][1] for box in proof.undecided)


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_workers_share_the_boxes(backend, monkeypatch, capsys):
    monkeypatch.setattr(campaign, "SHARED", 2)
    with contextlib.ExitStack() as stack:
        if backend == "dask":
            distributed = pytest.importorskip("distributed")
            cluster = distributed.LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            )
            stack.enter_context(distributed.Client(stack.enter_context(cluster)))
        stack.enter_context(joblib.parallel_config(backend))
        proof = fx.prove(bratu(3), fx.solve(bratu(3)), within=REGION, workers=2, progress=True)
    assert (proof.exists, proof.complete) == (True, True)
    assert "Proving" in capsys.readouterr().err


def test_a_proof_prints_its_problem_and_rounds_its_radius_up(partial):
    text = str(partial)
    assert "u'' + 3*exp(u) = 0" in text
    assert text.encode("cp1252")
    row = next(line for line in text.splitlines() if line.startswith("0 "))
    assert partial.radii[0] <= float(row.split()[-1]) < 1.1 * partial.radii[0]
    assert "u&#x27;&#x27; + 3*exp(u) = 0" in partial._repr_html_()
    assert list(partial.to_frame(middle=lambda u: u(0.5))["radius"]) == list(partial.radii)
    with pytest.raises(TypeError, match="complete"):
        bool(partial)


def test_a_proof_saves_loads_and_plots(partial, tmp_path):
    fx.save(tmp_path / "proof.npz", partial)
    loaded = fx.load(tmp_path / "proof.npz")
    assert (str(loaded), loaded.undecided) == (str(partial), partial.undecided)
    for proof, labels in (
        (loaded, ["excluded", "proved", "undecided", "followed to here"]),
        (fx.prove(bratu(1)), None),
    ):
        ax = proof.plot()
        ax.figure.savefig(io.BytesIO())
        shown = [text.get_text() for text in ax.get_legend().get_texts()]
        assert shown == labels or (not labels and "radius" in shown[0])
        plt.close(ax.figure)


@pytest.mark.parametrize(
    ("solutions", "error", "words"),
    [
        (lambda: REGION, TypeError, "within="),
        (lambda: np.sin, TypeError, "Refine a guess"),
        (lambda: fx.solve(fx.BVP(lambda x, u: u.diff(2), pinned, (0, 2))), ValueError, "is on"),
    ],
)
def test_solutions_that_do_not_fit_are_refused(solutions, error, words):
    with pytest.raises(error, match=words):
        fx.prove(bratu(1), solutions())


def test_a_rate_is_not_believed_where_its_pivot_is_zero():
    """u = 0 with v = x is a solution, although the second equation gives v′ = 0 elsewhere."""
    problem = unit(
        lambda x, u, v: [u.diff(2) + u, u * v.diff()], lambda u, v: [*pinned(u), v(1) - v(0) - 1]
    )
    within = {"u": (-1, 1), "u'": (-1, 1), "v": (-2, 2)}
    assert not fx.prove(problem, [], within=within, time_limit=1).complete


def test_a_highest_derivative_at_a_singular_end_is_refused():
    problem = unit(
        lambda x, u: u.diff(2) + 2 * u.diff() / x + u, lambda u: [u.diff()(0), u.diff(2)(0) + 1 / 3]
    )
    with pytest.raises(ValueError, match="singular"):
        fx.prove(problem, within={"u": (0.5, 2)})


def test_a_condition_that_is_a_limit_is_refused():
    problem = unit(lambda x, u: u.diff(3), lambda u: [u(0), u.diff()(0), np.sqrt(u).diff()(0) - 1])
    with pytest.raises(ValueError, match="as a limit"):
        fx.prove(problem, within=REGION)


def test_a_search_that_was_cut_short_proves_no_existence():
    assert not fx.prove(bratu(1), time_limit=1e-9).exists


def test_a_term_that_may_be_0_over_0_is_not_erased():
    """u = x² has (√u)′ = 1 at 0."""
    problem = unit(
        lambda x, u: u.diff(3),
        lambda u: [u(1) - 1, u.diff()(0), np.sqrt(u).diff()(0) + u.diff(2)(0) - 3],
    )
    assert not fx.prove(problem, [], within={"u": (-0.1, 1.1)}, time_limit=1).complete


def test_an_empty_search_proves_no_existence():
    proof = fx.prove(bratu(4))
    assert (proof.exists, proof.message) == (False, "The search found nothing.")


def test_solutions_on_the_edge_of_a_region_give_an_upper_bound():
    proof = fx.prove(bratu(3), fx.solve(bratu(3)), within={"u": (0, 1)})
    assert "holds at most 1." in proof.theorem
