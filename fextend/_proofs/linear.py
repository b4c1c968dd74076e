"""Linear systems whose coefficients are balls. An approximate inverse is never trusted."""

from typing import NamedTuple

import numpy as np

from fextend._clock import checkpoint
from fextend._proofs.balls import Ball, join, up, zeros
from fextend._types import Array

# A chain with more unknowns than this is halved before it is inverted whole.
DENSE_UNKNOWNS = 320
MOST_SWEEPS, GROWTH = 60, 1.06


def dominating(gain: Array, source: Array) -> Array:
    """Return v such that 0 ≤ w ≤ source + gain·w implies w ≤ v, or NaNs. All entries are ≥ 0.

    If v > 0 and source + gain·v < v, then gain has norm below 1 in the maximum norm weighted by v.
    So w ≤ Σ gainᵏ·source ≤ source + gain·v.
    """
    bound = up(source, 0)
    for _ in range(MOST_SWEEPS):
        trial = GROWTH * bound
        bound = up(source + gain @ trial, len(source) + 1)
        if (bound < trial).all():
            return bound
    return np.full(len(source), np.nan)


def inverse_near(matrices: Ball, guess: Array) -> Ball:
    """Enclose the inverses of a stack of matrices M, given approximations Y.

    With G = I − YM and ρ = ‖G‖∞ < 1, M is regular and M⁻¹ = Y + G·M⁻¹. So the largest entry in a
    column of |M⁻¹| is at most that of |Y| over 1 − ρ, and |M⁻¹ − Y| is at most a row sum of |G|
    times that.
    """
    n = guess.shape[-1]
    sums = up((np.eye(n) - guess @ matrices).magnitude.sum(axis=-1, keepdims=True), n)
    rho = sums.max(axis=-2, keepdims=True)
    columns = up(abs(guess).max(axis=-2, keepdims=True) / (1 - rho), 2)
    return Ball(guess, up(sums * columns, 1)).only_if(rho < 1)


def solve_dense(matrix: Ball, right: Ball) -> Ball:
    """Enclose M⁻¹b for all members, which proves each M regular, or return undefined balls.

    For any Y, a solution has w = Yb + Gw with G = I − YM. The bound of ``dominating`` on |w| shows
    that G has spectral radius below 1, so that M is regular, and it bounds Gw.
    """
    try:
        guess = np.linalg.inv(matrix.mid)
    except np.linalg.LinAlgError:
        return right.only_if(False)
    gain, first = (np.eye(len(guess)) - guess @ matrix).magnitude, guess @ right
    bound = dominating(gain, first.magnitude)
    return Ball(first.mid, up(first.rad + gain @ bound, len(guess) + 1))


class Chain(NamedTuple):
    """The equations Aⱼwⱼ − wⱼ₊₁ = bⱼ between nodes, and C·w = c on the ``marked`` nodes.

    The first and last nodes are marked. ``transfers`` and ``gaps`` are the Aⱼ and bⱼ.
    """

    transfers: Ball
    gaps: Ball
    marked: Array
    conditions: Ball
    misses: Ball

    def solve(self, scale: Array) -> Ball:
        """Enclose w at each node for all members, which proves each system regular.

        ``scale`` is a positive size for each component. It affects only the sharpness.
        """
        count, n = self.gaps.mid.shape
        rows = zeros(count, n, 2 * n + 1)
        rows[..., :n], rows[..., -1] = self.transfers, self.gaps
        rows.mid[..., n:-1] = -np.eye(n)
        scale = np.exp2(np.rint(np.log2(scale)))
        rows = rows * np.r_[scale, scale, 1] * (1 / scale)[:, None]
        conditions = self.conditions * np.tile(scale, len(self.marked))
        if not (rows.is_defined.all() and conditions.is_defined.all()):
            return zeros(count + 1, n).only_if(False)
        return _solve_rows(rows, self.marked, conditions, self.misses) * scale


def _solve_rows(rows: Ball, marked: Array, conditions: Ball, misses: Ball) -> Ball:
    """Solve Lⱼwⱼ + Rⱼwⱼ₊₁ = bⱼ, given as rows [L R b], by cyclic reduction: the work is linear.

    The two equations at a node are G·w + Z·z = 0, with z = (w before, w after, −1). For any
    matrices P and Q, it follows that w = −K·z with K = (PG)⁻¹PZ, and that (QZ − QG·K)·z = 0, which
    is an equation of the same form without the node. So each solution solves the shorter chain, and
    is determined by it. If that is regular, then the longer one, being square, is regular too.
    """
    checkpoint()
    count, n = rows.mid.shape[:2]
    gone = np.setdiff1d(np.arange(1, count, 2), marked)
    if (count + 1) * n <= DENSE_UNKNOWNS or not len(gone):
        matrix, each = zeros(count + 1, n, count + 1, n), np.arange(count)
        matrix[each, :, each], matrix[each, :, each + 1] = rows[..., :n], rows[..., n:-1]
        matrix[count][:, marked] = conditions.apply(lambda part: part.reshape(n, -1, n))
        right = join([rows[..., -1], misses[None]]).apply(np.ravel)
        w = solve_dense(matrix.apply(lambda part: part.reshape(len(right), -1)), right)
        return w.apply(lambda part: part.reshape(-1, n))
    before, after = rows[gone - 1], rows[gone]
    own, others = join([before[..., n:-1], after[..., :n]], 1), zeros(len(gone), 2 * n, 2 * n + 1)
    others[:, :n, :n], others[:, :n, -1] = before[..., :n], before[..., -1]
    others[:, n:, n:] = after[..., n:]
    p = np.linalg.pinv(own.mid)
    q = np.linalg.qr(own.mid, "complete")[0][..., n:].transpose(0, 2, 1)
    k = inverse_near(p @ own, np.broadcast_to(np.eye(n), (len(gone), n, n))) @ (p @ others)
    shorter, kept = rows.apply(np.copy), np.setdiff1d(np.arange(count + 1), gone)
    shorter[gone - 1] = q @ others - (q @ own) @ k
    w = zeros(count + 1, n)
    if not shorter.is_defined.all():
        return w.only_if(False)
    w[kept] = _solve_rows(shorter[kept[:-1]], kept.searchsorted(marked), conditions, misses)
    z = join([w[gone - 1], w[gone + 1], Ball.exact(-np.ones((len(gone), 1)))], 1)
    w[gone] = -(k @ z[..., None])[..., 0]
    return w
