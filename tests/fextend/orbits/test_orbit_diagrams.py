"""Diagrams and loci of equilibria and orbits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fextend as fx


def values(points, name="p"):
    return [point.parameters[name] for point in points]


def twisted(t, x, y, v, w, p):
    """Around the unit circle, a band with a half twist has the rates p and −1, less v² + w²."""
    s, mean, half = x**2 + y**2, (p - 1) / 2 - v**2 - w**2, (p + 1) / 2
    return [
        x.diff() - (1 - s) * x + y,
        y.diff() - (1 - s) * y - x,
        v.diff() - mean * v - half * (x * v + y * w) + w / 2,
        w.diff() - mean * w - half * (y * v - x * w) - v / 2,
    ]


def test_orbits_lead_to_their_hopf_point_and_its_equilibria(bautin_diagram):
    (hopf,), (fold,) = bautin_diagram.hopf_points, bautin_diagram.folds
    rest, orbits = bautin_diagram.branches
    assert_allclose([*values([hopf, fold]), hopf.frequency], [0, -0.25, 1], atol=1e-11)
    assert_allclose(fold.period, 2 * np.pi / 1.5, rtol=1e-10)
    assert hopf.criticality == "subcritical"
    assert orbits.ends == ("hopf_point", "range")
    assert orbits[0] is hopf
    assert rest.hopf_points == (hopf,)
    assert "subcritical Hopf point" in repr(bautin_diagram)


def test_a_loaded_diagram_gives_the_orbits_at_a_value(bautin, bautin_diagram, tmp_path):
    fx.save(tmp_path / "diagram.npz", bautin_diagram)
    loaded = fx.load(tmp_path / "diagram.npz")
    assert repr(loaded) == repr(bautin_diagram)
    found = loaded.at(-0.09, problem=bautin)
    assert_allclose([s.period for s in found[1:]], 2 * np.pi / np.array([1.9, 1.1]), rtol=1e-10)
    assert [s.unstable for s in found] == [0, 0, 1]


def test_a_diagram_shows_extremes_or_periods(bautin_diagram):
    lines = [line for line in bautin_diagram.plot().lines if line.get_linestyle() == "-"]
    radius = np.sqrt((1 + np.sqrt(1.4)) / 2)
    assert_allclose([line.get_ydata()[-1] for line in lines], [0, radius, -radius], atol=1e-9)
    for measure in ("period", lambda s: s.period):
        stable = bautin_diagram.plot(measure=measure).lines[0]
        assert_allclose(stable.get_ydata()[-1], 2 * np.pi / (1 + radius**2))
    with pytest.raises(ValueError, match="one of x, y"):
        bautin_diagram.plot(measure="z")


def test_a_quantity_that_needs_a_period_passes_over_equilibria(bautin_diagram):
    (orbit,) = bautin_diagram.locate(lambda s: s.period - 2 * np.pi / 1.9)
    assert_allclose(values([orbit]), [-0.09], rtol=1e-9)


def test_a_fold_of_cycles_is_followed_in_two_parameters(bautin, bautin_diagram):
    locus = fx.trace_locus(bautin, bautin_diagram.folds[0], ("p", "q"), (0.8, 1.2))
    assert locus.branch.ends == ("range", "range")
    assert_allclose(values(locus), -np.square(values(locus, "q")) / 4, rtol=1e-10)


def test_the_brusselators_hopf_point_is_supercritical_along_its_locus():
    problem = fx.Periodic(
        lambda t, x, y, a, b: [
            x.diff() - a + (b + 1) * x - x**2 * y,
            y.diff() - b * x + x**2 * y,
        ],
        parameters={"a": 1.0, "b": 1.5},
    )
    (rest,) = fx.solve(problem, max_solutions=1)
    (hopf,) = fx.trace(problem, "b", (1.5, 2.5), guess=rest, follow="branch").hopf_points
    locus = fx.trace_locus(problem, hopf, ("b", "a"), (0.9, 1.1))
    assert_allclose(values(locus, "b"), 1 + np.square(values(locus, "a")), rtol=1e-10)
    assert {point.criticality for point in locus} == {"supercritical"}


@pytest.mark.parametrize(("p", "start"), [(-0.1, 0.0), (0.1, 0.3)])
def test_a_doubling_joins_its_two_branches_from_either_side(p, start):
    problem = fx.Periodic(twisted, parameters={"p": p})
    diagram = fx.trace(problem, "p", (-0.1, 0.1), guess=(1, 0, start, 0), follow="connected")
    (doubling,), (simple, doubled) = diagram.period_doublings, diagram.branches
    assert_allclose(values([doubling]), [0], atol=1e-11)
    assert doubled.ends == ("period_doubling", "range")
    assert doubled[0] is doubling
    assert_allclose([simple[-1].period, doubled[-1].period], [2 * np.pi, 4 * np.pi], rtol=1e-11)
    assert_allclose(np.hypot(*doubled[-1](1.0)[2:]), np.sqrt(0.1), rtol=1e-10)
    assert (simple[-1].unstable, doubled[-1].unstable) == (1, 0)


def test_a_doubling_is_followed_along_the_edge_of_a_mathieu_tongue():
    from scipy.special import mathieu_a

    problem = fx.Periodic(
        lambda t, u, a, q: u.diff(2) + (a - 2 * q * np.cos(2 * t)) * u + u**3,
        period=np.pi,
        parameters={"a": 1.7, "q": 0.5},
    )
    diagram = fx.trace(problem, "a", (1.2, 1.8), guess=0, follow="connected")
    assert "Subharmonics were not followed" in diagram.message
    locus = fx.trace_locus(problem, *diagram.period_doublings, ("a", "q"), (0.4, 0.6))
    assert locus.kind == "period doubling"
    assert_allclose(values(locus, "a"), mathieu_a(1, values(locus, "q")), rtol=1e-10)


def test_a_torus_point_is_located():
    def equations(t, v, w, p):
        rate = p - 0.6 * np.cos(t) ** 2 - v**2 - w**2
        return [v.diff() - rate * v + 0.37 * w, w.diff() - rate * w - 0.37 * v]

    problem = fx.Periodic(equations, period=np.pi, parameters={"p": 0.2})
    (point,) = fx.trace(problem, "p", (0.2, 0.4), guess=(0, 0), follow="branch").torus_points
    assert_allclose(values([point]), [0.3], rtol=1e-11)
    assert_allclose(point.multipliers, np.exp(0.37j * np.pi * np.array([1, -1])), rtol=1e-10)


def test_a_fold_of_equilibria_is_passed():
    problem = fx.Periodic(lambda t, u, p: u.diff() - p + u - u**2, parameters={"p": 0.2})
    diagram = fx.trace(problem, "p", (0.2, 0.5))
    assert (len(diagram.branches), diagram.stop_reason) == (1, "saturated")
    assert_allclose(values(diagram.folds), [0.25], rtol=1e-12)


def test_a_branch_ends_at_a_homoclinic_loop():
    """The orbit is the level set H = p of H = u'²/2 − u²/2 + u³/3, and H = 0 is a saddle's."""

    def equation(t, u, p):
        energy = u.diff() ** 2 / 2 - u**2 / 2 + u**3 / 3
        return u.diff(2) - u + u**2 + (energy - p) * u.diff()

    problem = fx.Periodic(equation, parameters={"p": -0.02})
    (branch,) = fx.trace(problem, "p", (-0.02, 0.1), guess=1.47, follow="branch").branches
    assert branch.ends == ("range", "infinite_period")
    assert -1e-5 < branch.values[-1] < 0


def test_the_search_finds_an_isola():
    def equations(t, x, y, p):
        rate = 0.25 - p**2 - (x**2 + y**2 - 1) ** 2
        return [x.diff() - rate * x + y, y.diff() - rate * y - x]

    diagram = fx.trace(fx.Periodic(equations, parameters={"p": 0.0}), "p", (-1, 1), samples=3)
    assert [branch.closed for branch in diagram.branches] == [False, True]
    assert_allclose(values(diagram.folds), [-0.5, 0.5], rtol=1e-11)
