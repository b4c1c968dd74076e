"""One-sided values, and the conditions that replace continuity."""

import numpy as np
import pytest
from scipy.special import lambertw

import fextend as fx


def jump(f, point):
    return f(point, side="right") - f(point, side="left")


@pytest.mark.parametrize("top", [1.0, 1j])
def test_contact_resistance_between_two_materials(top):
    def bc(T):
        flux = T.diff()(0.4, side="left")
        ends = [T(0, side="right"), T(1, side="left") - top]
        return [*ends, 3 * T.diff()(0.4, side="right") - flux, jump(T, 0.4) - flux / 2]

    def equation(x, T):
        return (np.where(x < 0.4, 1, 3) * T.diff()).diff()

    (T,) = fx.solve(fx.BVP(equation, bc, (0, 1), dtype=type(top)))
    values = [T(0.4, side="left"), T(0.4, side="right")]
    assert values == pytest.approx([top * 4 / 11, top * 9 / 11], abs=1e-10)


def test_a_point_load_on_a_beam():
    def bc(w):
        ends = [w(0), w(1), w.diff(2)(0), w.diff(2)(1)]
        return [*ends, *(jump(w.diff(k), 0.5) - (k == 3) for k in range(4))]

    (w,) = fx.solve(fx.BVP(lambda x, w: w.diff(4), bc, (0, 1)))
    assert w(0.5) == pytest.approx(1 / 48, abs=1e-11)


def test_a_reacting_interface():
    def bc(u):
        return [u(0), u(1), jump(u, 0.5), jump(u.diff(), 0.5) + np.exp(u(0.5, side="left"))]

    (u,) = fx.solve(fx.BVP(lambda x, u: u.diff(2), bc, (0, 1)), 0, max_solutions=1)
    assert u(0.5) == pytest.approx(-lambertw(-0.25).real)


BAD = {
    "Too few.*4, but bc returns 3.*u at 0.4 takes 2, and has 1": lambda u: [jump(u, 0.4)],
    "Too many.*takes 2, and has 3": lambda u: [jump(u.diff(k), 0.4) for k in range(3)],
    "needs a side": lambda u: [jump(u, 0.4), u.diff()(0.4)],
    "only by rounding": lambda u: [jump(u, 0.3), jump(u.diff(), 0.1 + 0.2)],
    "nothing to the left": lambda u: [u(0, side="left")],
    'must be "left" or "right"': lambda u: [u(0.4, side="+")],
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_interface_is_refused(words):
    with pytest.raises(ValueError, match=words):
        fx.BVP(lambda x, u: u.diff(2), lambda u: [u(0), u(1), *BAD[words](u)], (0, 1))


def test_the_search_finds_solitons_pinned_to_an_interface():
    """They are ±√2 sech(|x| + a) with tanh a = 1/2. Smooth starts could only have u(0) = 0."""

    def bc(u):
        return [u(-np.inf), u(np.inf), jump(u, 0), jump(u.diff(), 0) + u(0, side="left")]

    found = fx.solve(fx.BVP(lambda x, u: u.diff(2) - u + u**3, bc, (-np.inf, np.inf)))
    assert sorted(u(0) for u in found) == pytest.approx([-(1.5**0.5), 0, 1.5**0.5], abs=1e-9)
