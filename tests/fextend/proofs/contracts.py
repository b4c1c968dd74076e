"""Checks that each enclosure contains the truth: from fractions, Arb or an accurate integrator.

A successful proof tests nothing, for its remainders are too small to matter. So these run at low
order and on wide balls, where each term is needed. ``test_mutants`` shows that it is.
"""

from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cache
from unittest.mock import patch

import flint
import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import solve_ivp

import fextend as fx
from fextend._clock import Deadline
from fextend._proofs import balls, distance, elementary, existence, flow, linear, steering
from fextend._proofs.balls import Ball, zeros
from fextend._proofs.exclusion import March, _cut
from fextend._proofs.formulas import enclose, number
from fextend._proofs.limits import limits_of
from fextend._proofs.lookahead import Lookahead
from fextend._proofs.sets import Sets
from fextend._proofs.subject import Subject, witness
from fextend._proofs.taylor import with_identity

CHECKS = {}
exactly = np.vectorize(Fraction, otypes=[object])


def check(function):
    def run():
        with np.errstate(all="ignore"):
            function(np.random.default_rng(len(function.__name__)))

    CHECKS[function.__name__] = run


def holds(ball, truth):
    """Exact containment, of fractions."""
    assert ball.is_defined.all()
    assert np.all(abs(truth - exactly(ball.mid)) <= exactly(ball.rad))


def covers(ball, truth, slack=1e-11):
    """Containment, up to the error of a truth that was computed in floats."""
    assert ball.is_defined.all()
    assert np.all(abs(truth - ball.mid) <= ball.rad + slack * (1 + abs(truth)))


def random_balls(rng, shape, decades=3):
    """A third are points, a third are a few ulps wide and a third are wide."""
    mid = rng.normal(size=shape) * 10.0 ** rng.uniform(-decades, decades, shape)
    return Ball(mid, abs(mid) * rng.choice([0, 3e-16, 0.5], shape) * rng.random(shape))


def corner(rng, ball):
    return exactly(ball.mid) + exactly(ball.rad) * rng.choice([-1, 1], ball.mid.shape).astype(
        object
    )


def member(rng, ball):
    return ball.mid + ball.rad * rng.choice([-1, 1], ball.mid.shape)


@check
def arithmetic(rng):
    for decades in (3, 150):
        a, b = (random_balls(rng, 300, decades) for _ in "ab")
        x, y = corner(rng, a), corner(rng, b)
        holds(a + b, x + y)
        holds(a - b, x - y)
        holds(a * b, x * y)
        holds(a / b, x / y)
        holds(a.square(), x * x)
        holds(a.hull(b), x)
        assert np.all((exactly(a.low) <= x) & (x <= exactly(a.high)))
        assert np.all(abs(x) <= exactly(a.magnitude))
    holds(Ball.exact(1e-200) * 1e-200, Fraction(1e-200) ** 2)
    holds(Ball.rational(Fraction(1, 3)), Fraction(1, 3))
    holds(enclose(number(0.1)), Fraction(1, 10))
    low, high = np.sort(random_balls(rng, (2, 200)).mid, axis=0)
    holds(Ball.between(low, high), exactly([low, high]))
    third = low / 3
    holds(balls.outward(third, third), exactly(low) / 3)


@check
def sums(rng):
    for width in (0, 1):
        a, b = (random_balls(rng, (12, 12), 0) for _ in "ab")
        a, b = Ball(a.mid, width * a.rad), Ball(b.mid, width * b.rad)
        holds(a.total(), corner(rng, a).sum(axis=0))
        holds(a @ b, corner(rng, a) @ corner(rng, b))
        holds(balls.dot(a, b), (corner(rng, a) * corner(rng, b)).sum(axis=0))
    wide = Ball(np.ones((2, 2)), np.ones((2, 2)))
    holds(wide @ wide, Fraction(8))


@check
def parts_cover(rng):
    whole = random_balls(rng, 200)
    (low, high), (first, last) = whole.part(np.arange(7)[:, None], 7).ends, whole.ends
    assert np.all((low[0] <= first) & (high[-1] >= last) & (low[1:] <= high[:-1]))


@contextmanager
def _precision():
    before, flint.ctx.prec = flint.ctx.prec, 300
    try:
        yield
    finally:
        flint.ctx.prec = before


def _against_arb(rng, count):
    wide = random_balls(rng, count, 1.5)
    far = Ball.exact([-800.0, -700.0, 650.0, 1e-300, 45.0, -45.0, np.pi, np.pi / 2, 1.0])
    z = balls.join([wide, far])
    with _precision():
        for name in ("exp", "log", "sqrt", "sin", "cos", "arctan", "tanh"):
            argument = Ball(abs(z.mid), z.rad) if name in ("log", "sqrt") else z
            result = getattr(elementary, name)(argument)
            assert result.is_defined.all()
            for share in (-1, 0.3, 1):
                for m, r, mid, rad in zip(*_parts(argument), *_parts(result), strict=True):
                    truth = getattr(m + r * share, name.replace("arc", "a"))()
                    assert abs(truth - mid) <= rad, (name, m, r)


def _parts(ball):
    return ([*map(flint.arb, part.tolist())] for part in (ball.mid, ball.rad))


@check
def functions(rng):
    _against_arb(rng, 150)
    with _precision():
        for ball, truth in (
            (elementary.LOG_2, flint.arb(2).log()),
            (elementary.HALF_PI, flint.arb.pi() / 2),
        ):
            assert abs(truth - float(ball.mid)) <= float(ball.rad)


@check
def functions_at_low_order(rng):
    sine, cosine = elementary._wave_series(1, 2), elementary._wave_series(0, 2)
    with patch.multiple(
        elementary,
        _EXP=elementary._exp_series(3),
        _ARCTANH=elementary._arctanh_series(2),
        _WAVES=((sine.mid, cosine.mid), (sine.rad, cosine.rad)),
        TANH_RANGE=2.0,
    ):
        _against_arb(rng, 40)


@check
def linear_systems(rng):
    mid = rng.normal(size=(20, 3, 3)) + 4 * np.eye(3)
    matrices = Ball(mid, np.full(mid.shape, 0.03))
    covers(linear.inverse_near(matrices, np.linalg.inv(mid)), np.linalg.inv(member(rng, matrices)))
    one = Ball(np.ones((1, 1)), np.full((1, 1), 0.5))
    covers(linear.inverse_near(one, np.ones((1, 1))), 2.0)
    covers(linear.solve_dense(one, Ball.exact([1.0])), 2.0)
    assert not linear.solve_dense(Ball(one.mid, 3 * one.rad), Ball.exact([1.0])).is_defined.any()
    count, n = 16, 2
    transfers = Ball(
        np.tile([[0.9, 0.3], [-0.3, 0.9]], (count, 1, 1)), np.full((count, n, n), 1e-3)
    )
    gaps, ends = rng.normal(size=(count, n)), np.array([[1.0, 0, 0, 0], [0, 0, 1, 0]])
    chain = linear.Chain(
        transfers, Ball.exact(gaps), np.array([0, count]), Ball.exact(ends), zeros(n)
    )
    with patch.object(linear, "DENSE_UNKNOWNS", 6):
        enclosure = chain.solve(np.ones(n))
    for _ in range(20):
        matrix = np.zeros((count + 1, n, count + 1, n))
        for j, transfer in enumerate(member(rng, transfers)):
            matrix[j, :, j], matrix[j, :, j + 1] = transfer, -np.eye(n)
        matrix[count][:, [0, count]] = ends.reshape(n, 2, n)
        w = np.linalg.solve(matrix.reshape(n * count + n, -1), np.r_[gaps.ravel(), 0, 0])
        covers(enclosure, w.reshape(-1, n))
    # w₁ = w₀, w₂ = a·w₁ and w₂ = 1, with 9 ≤ a ≤ 11.
    transfers = Ball(np.array([[[1.0]], [[10.0]]]), np.array([[[0.0]], [[1.0]]]))
    chain = linear.Chain(
        transfers, zeros(2, 1), np.array([0, 2]), Ball.exact([[0, 1]]), Ball.exact([1])
    )
    with patch.object(linear, "DENSE_UNKNOWNS", 2):
        covers(chain.solve(np.ones(1))[1], np.array([1 / 9, 1 / 11]))


def pinned(u):
    return [u(0), u(1)]


def force(x, u, v):
    return -3 * np.exp(u) + 2 * np.sin(5 * x) * v


@cache
def subject(kind="plain"):
    equation, bc = {
        "plain": (lambda x, u: u.diff(2) - force(x, u, u.diff()), pinned),
        "robin": (
            lambda x, u: u.diff(2) - force(x, u, u.diff()),
            lambda u: [u.diff()(0) - u(0) ** 2, u(1)],
        ),
        "bratu": (lambda x, u: u.diff(2) + np.exp(u), pinned),
        "blow-up": (lambda x, u: u.diff(2) - 6 * u**2, pinned),
        "ramp": (lambda x, u: u.diff(2) - 30 * x**4, pinned),
        "singular": (
            lambda r, u: u.diff(2) + 2 * u.diff() / r + u**5,
            lambda u: [u.diff()(0), u(1)],
        ),
    }[kind]
    return Subject.of(fx.BVP(equation, bc, (0, 1)))


def trajectory(start, y, x):
    """The state and its Jacobian, at the points x."""

    def rates(x, z):
        linearised = np.array([[0, 1], [-3 * np.exp(z[0]), 2 * np.sin(5 * x)]])
        return [z[1], force(x, *z[:2]), *(linearised @ z[2:].reshape(2, 2)).ravel()]

    z = solve_ivp(rates, (start, max(x)), [*y, 1, 0, 0, 1], "DOP853", x, rtol=1e-13, atol=1e-13).y
    return np.concatenate([z[:2, None], z[2:].reshape(2, 2, -1)], axis=1)


@check
def steps(rng):
    left, y = rng.uniform(0, 0.8, 6), Ball(rng.uniform(-1, 1, (2, 6)), np.full((2, 6), 1e-9))
    right, t = left + 0.04, np.array([0.5, 1])
    series, box = flow.step(subject().ode, left, right, with_identity(y), 3)
    for j, start in enumerate(member(rng, y).T):
        truth = trajectory(left[j], start, left[j] + t * (right[j] - left[j]))
        covers(balls.polynomial(series[..., j, None], Ball.exact(t)), truth)
        covers(box[..., j, None], truth)
    # u = 500x + x⁶ has no remainder at x = 0, and u = 4/(1 − 2x)² ends at x = 1/2.
    ends = np.zeros(1), np.ones(1)
    series, _ = flow.step(subject("ramp").ode, *ends, Ball.exact([[[0.0]], [[500.0]]]), 3)
    covers(series.total()[:, 0, 0], np.array([501, 506]))
    y = Ball.exact([[[4.0]], [[16.0]]])
    assert not flow.step(subject("blow-up").ode, *ends, y, 3)[0].is_defined.all()


@check
def singular_steps(_):
    """Lane and Emden's u = (1 + r²/3)^(−1/2)."""
    for order, r in (3, 0.1), (4, 0.1), (14, 0.3):
        y = Ball.exact([[[1.0]], [[0.0]]])
        series, _ = flow.step(subject("singular").ode, np.zeros(1), np.full(1, r), y, order)
        u = (1 + r**2 / 3) ** -0.5
        covers(series.total()[:, 0, 0], np.array([u, -r / 3 * u**3]), 1e-15)


def bratu(x, theta=1.5171645990507543):
    z = (x - 0.5) * theta / 2
    return np.array([-2 * np.log(np.cosh(z) / np.cosh(theta / 4)), -theta * np.tanh(z)])


def _newton_test(centre, radius):
    ode, nodes = subject("bratu").ode, np.linspace(0, 1, 9)
    at_centre = existence.over(ode, nodes, Ball.exact(centre(nodes)), 4)
    box = Ball(centre(nodes), np.full((2, 9), radius))
    with patch.object(existence, "ORDER", 4):
        return existence.newton_test(ode, nodes, box, at_centre, np.ones(2))


@check
def newton_tests(_):
    x = np.linspace(0, 1, 57)
    for error in (0, 0.03):
        covers(_newton_test(lambda x, error=error: bratu(x) + error, 0.06)(x), bratu(x))
    assert _newton_test(lambda x: bratu(x) + 0.03, 0.01) is None
    true, ode, nodes = _newton_test(bratu, 0.01), subject("bratu").ode, np.linspace(0, 1, 33)
    assert np.all(true.speeds >= [0.549, 1.15])
    upper = bratu(nodes, 10.938702772122106)
    both = Ball.exact(bratu(nodes)).hull(Ball.exact(upper)) + Ball(np.zeros(1), np.full(1, 0.01))
    assert not existence.is_alone(ode, nodes, both, true, np.ones(2), 12)
    assert not existence.is_alone(ode, nodes, Ball(upper, 1e-4 + 0 * upper), true, np.ones(2), 12)


@check
def distances(rng):
    c, z = rng.normal(size=(30, 1)), rng.uniform(-1, 1, 20)
    holds(distance.chebyshev(c, z), chebyshev.chebval(exactly(z), exactly(c[:, 0])))
    # y is any function within 0.5·t of 0, and the polynomials peak between the points sampled.
    x, ends = np.linspace(-1, 1, 2001), np.array([0.0, 1.0])
    for rest in (0.0, 0.5):
        series = Ball(np.zeros((2, 1, 1)), np.array([0, rest]).reshape(2, 1, 1))
        for c in rng.normal(size=(6, 5)) * (1 if rest == 0 else 0.01):
            bound = distance.distance(existence.Enclosure(ends, series, ends), 0, ends, c[None])
            assert bound >= (abs(chebyshev.chebval(x, c)) + rest * (x + 1) / 2).max()
    # 1 − 2z² for |z| ≤ 1 is at most 0.5 at points within 0.5 of the cosines.
    assert not distance._largest(np.array(0.5), 2, np.array(0.5)).high < 1


@check
def radii(_):
    """Here u = x and k = 1. The stored k is wrong, and then the points may slip."""
    problem = fx.BVP(
        lambda x, u, k: u.diff() - k, lambda u: [u(0), u(1) - 1], (0, 1), free_parameters={"k": 1}
    )
    own = Subject.of(problem)
    candidate = own.candidate(fx.solve(problem, 0, max_solutions=1)[0])
    for changed in ({"free": np.array([1.01])}, {"slip": np.array(0.01)}):
        assert 0.01 <= witness(own.ode, candidate._replace(**changed), Deadline()).radius < 0.02


def _march(own, limits, order=3):
    nodes, ahead = np.linspace(0, 1, 21), Lookahead.of(own.system, *limits)
    pilot = steering.Pilot(order, nodes, np.full(21, 1e3), 1.0, ahead.shift)
    return March(own.ode, own.start, limits, ahead, nodes, zeros(21, 0, 2), pilot)


def _has(sets, y, theta):
    r = np.linalg.solve(sets.frame, (y - sets.centre)[..., None])[..., 0]
    slack = 1e-11 * abs(np.linalg.inv(sets.frame)).sum(axis=2)
    predicted = sets.offset + balls.times(sets.gain, Ball(r, slack))
    is_member = (abs(r - sets.box.mid) <= sets.box.rad + slack).all(axis=1)
    for ball in (predicted, sets.origin):
        is_member &= (abs(ball.mid - theta) <= ball.rad + 1e-11).all(axis=1)
    return is_member


@check
def marches(_):
    """Wide sets test the mean value form, and narrow ones the remainder."""
    x = np.linspace(0, 1, 21)
    for kind, width, order in ("robin", 0.1, 8), ("plain", 3.0, 12), ("plain", 1e-7, 3):
        march = _march(subject(kind), (np.full(2, -9.0), np.full(2, 9.0)), order)
        thetas = 0.5 + width * np.array([-1, -0.3, 0, 0.6, 1])
        starts = [(theta, theta**2) if kind == "robin" else (0, theta) for theta in thetas]
        paths = [trajectory(0, y, x[:5])[:, 0] for y in starts]
        boxes = march.first(Ball(np.full((1, 1), 0.5), np.full((1, 1), width))).going
        for k in range(1, 5):
            with patch.multiple(steering, LAST_TERM=1e9, REMAINDER=1e9):
                plan = replace(boxes.plan, length=np.ones(len(boxes.s)))
                boxes = march._stepped(replace(boxes, node=0 * boxes.node + k, plan=plan))
            assert np.all(boxes.s == x[k])
            boxes, is_empty = _cut(boxes, 0 * boxes.node + k % 2, 0 * boxes.node + 2)
            for theta, path in zip(thetas, paths, strict=True):
                assert (_has(boxes.sets, path[:, k], theta) & ~is_empty).any()


@check
def images_and_zeros(rng):
    """Any frame and any gain must do."""
    sets = Sets.of(Ball(np.array([[1.0, 2.0]]), np.array([[0.5, 0.1]])))
    value = Ball(np.array([[0.3, -0.2]]), np.full((1, 2), 0.2))
    slope = Ball(rng.normal(size=(1, 2, 2)), np.full((1, 2, 2), 0.1))
    anchor = np.array([[0.7, 2.3]])
    for gain in (np.zeros((1, 2, 2)), 30 * rng.normal(size=(1, 2, 2))):
        image = sets.mapped(anchor, value, slope, rng.normal(size=(1, 2, 2)), gain)
        for _ in range(60):
            theta = member(rng, sets.origin)
            assert _has(
                image, member(rng, value) + member(rng, slope)[0] @ (theta - anchor)[0], theta
            )
    minus = Ball.exact([[-1.0]])
    # g(y) = m·y − 1 with 1 ≤ m ≤ 3 has its zero anywhere from 1/3 to 1.
    sets, slope = (
        Sets.of(Ball(np.zeros((1, 1)), np.ones((1, 1)))),
        Ball.between(*np.array([[[[1.0]]], [[[3.0]]]])),
    )
    covers(sets.zeros_of(np.zeros((1, 1)), minus, slope, 0 * slope), np.array([1 / 3, 1]))
    # θ − 1 = 0, where θ is within 0.5 of r.
    loose = replace(sets, offset=Ball(np.zeros((1, 1)), np.full((1, 1), 0.5)))
    covers(loose.zeros_of(np.zeros((1, 1)), minus, 0 * slope, 0 * slope + 1), np.array([0.5, 1]))


@check
def tubes(_):
    """A solution is dismissed only if it kept to a tube at every node."""
    own, nodes = subject("bratu"), np.linspace(0, 1, 21)
    march = _march(own, (np.full(2, -9.0), np.full(2, 9.0)), 8)
    for miss, is_dismissed in (0, True), (0.01002, False):
        middle = bratu(nodes).T[:, None]
        middle[7] += miss
        tubed = replace(march, tubes=Ball(middle, np.full(middle.shape, 0.01)))
        going, left = tubed.first(Ball(bratu(0.0)[None, 1:] + 2e-4, np.full((1, 1), 3e-4))).going, 0
        while len(going.s):
            going, undecided, _ = tubed.advance(going)
            left += len(undecided.s)
        assert (left == 0) == is_dismissed


@check
def look_ahead(_):
    """Bratu's lower solution has 1 ≤ −u″ ≤ 1.16."""
    own, x = subject("bratu"), np.array([0.1, 0.5, 1.0])
    march = _march(own, (np.array([0, -0.6]), np.array([0.15, 0.6])))
    boxes = march.first(Ball.exact(bratu(0.0)[None, 1:])).going
    covers(march.ahead(boxes.sets, Ball.exact(x[:, None]))[:, 0], bratu(x).T)
    # This slope misses u(1) = 0 only if the end is known to be at 1.
    boxes = march._at_nodes(march.first(Ball.exact([[0.49]])).going)[0]
    assert march._must_fail(boxes)
    assert not replace(march, ode=replace(own.ode, shift=0.05))._must_fail(boxes)
    own = subject("singular")
    ahead = Lookahead.of(own.system, np.array([0.99, -1]), np.array([1.0, 1]))
    sets = Sets.of(Ball.exact([[1.0, 0.0]]))
    covers(ahead(sets, Ball.exact([[0.2]]))[0, 0, 1], -0.2 / 3 * (1 + 0.04 / 3) ** -1.5)


@check
def derived_limits(_):
    """Each equation has a solution with |u| ≤ 1 that reaches the given size in its last state."""
    for equation, bc, size in [
        (lambda x, u: u.diff(2), lambda u: [u(0) + 1, u(1) - 1], 2),
        (lambda x, u: u.diff(2) + (30 * np.pi) ** 2 * u, pinned, 30 * np.pi),
        (lambda x, u: u.diff(2) - 50 * u.diff(), lambda u: [u(0) + 1, u(1) - 1], 100),
        (lambda x, u: u.diff(3), lambda u: [u(0) - 1, u(1) - 1, u(0.5) + 1], 16),
        (
            lambda x, u: (np.where(x < 0.5, 40, 50) * u.diff()).diff(),
            lambda u: [u(0) + 1, u(1) - 1],
            88.8,
        ),
    ]:
        own = Subject.of(fx.BVP(equation, bc, (0, 1)))
        low, high = limits_of(
            own.system, own.start, lambda k: (-1, 1) if k == ("jet", 0, 0) else (-np.inf, np.inf)
        )
        assert size <= high[-1] < 30 * size
        assert low[0] < -1
