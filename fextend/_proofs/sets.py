"""Sets of states as parallelepipeds, which follow a flow with little wrapping (Lohner's method)."""

from dataclasses import dataclass, replace

import numpy as np

from fextend._proofs.balls import Ball, times
from fextend._proofs.linear import inverse_near
from fextend._types import Array


@dataclass(frozen=True)
class Sets:
    """A batch of sets of pairs (y, θ): a state, and the free initial values that led to it.

    A pair belongs if y = centre + frame·r and θ ∈ offset + gain·r for some r in the ``box``, and θ
    is in ``origin``. The batch is the first axis. The first columns of a frame, one for each free
    value, run along the set, and the others across it.
    """

    centre: Array
    frame: Array
    box: Ball
    offset: Ball
    gain: Array
    origin: Ball

    @classmethod
    def of(cls, origin: Ball) -> "Sets":
        """Return the sets with y = θ in some boxes."""
        count, d = origin.mid.shape
        zero, identity = np.zeros((count, d)), np.tile(np.eye(d), (count, 1, 1))
        return cls(zero, identity, origin, Ball.exact(zero), identity, origin)

    def hull(self) -> Ball:
        """Enclose the states in a box."""
        return times(self.frame, self.box) + self.centre

    def mapped(self, anchor: Array, value: Ball, slope: Ball, frame: Array, gain: Array) -> "Sets":
        """Enclose the images y′ ∈ value + slope·(y − anchor), in any new frames B′ and gains G′.

        With r = r₀ + ρ about the box's midpoint, y′ ∈ v + slope·B·ρ, where v is the image of r₀. So
        y′ = mid v + B′r′ with r′ ∈ M·ρ + e, M = B′⁻¹·slope·B and e = B′⁻¹(v − mid v). Adding and
        subtracting G′r′ gives θ ∈ offset + G·r₀ + (G − G′M)·ρ − G′e + G′r′.
        """
        middle, spread = Ball.exact(self.box.mid), Ball(0 * self.box.mid, self.box.rad)
        image = value + times(slope, times(self.frame, middle) + self.centre - anchor)
        inverse = inverse_near(Ball.exact(frame), np.linalg.inv(frame))
        m, e = inverse @ (slope @ self.frame), times(inverse, image - image.mid)
        offset = self.offset + times(self.gain, middle) - times(gain, e)
        offset = offset + times(self.gain - gain @ m, spread)
        return Sets(image.mid, frame, times(m, spread) + e, offset, gain, self.origin)

    def narrowed(self, box: Ball) -> tuple["Sets", Array]:
        """Keep the members with r in a box, and say where there is certainly none."""
        box, is_empty = self.box.clipped(*box.ends)
        origin, is_unreached = self.origin.clipped(*(self.offset + times(self.gain, box)).ends)
        return replace(self, box=box, origin=origin), np.asarray(
            is_empty.any(1) | is_unreached.any(1)
        )

    def zeros_of(self, anchor: Array, value: Ball, slope: Ball, pull: Ball) -> Ball:
        """Enclose the r at which g = 0, if g ∈ value + slope·(y − anchor) + pull·(θ − mid origin).

        With r = r₀ + ρ, g ∈ v + (slope·B + pull·G)·ρ, where v encloses g at r₀. For any matrix Y, a
        zero r equals r − Y·g ∈ r₀ − Y·v + (I − Y·(slope·B + pull·G))·ρ: Krawczyk's operator.
        """
        middle, spread = Ball.exact(self.box.mid), Ball(0 * self.box.mid, self.box.rad)
        miss = value + times(slope, times(self.frame, middle) + self.centre - anchor)
        miss = miss + times(pull, self.offset + times(self.gain, middle) - self.origin.mid)
        rates, widths = slope @ self.frame + pull @ self.gain, self.box.rad[:, None]
        scaled = np.nan_to_num(rates.mid * widths, posinf=0, neginf=0)
        sizes = abs(scaled).max(axis=2, keepdims=True) + 1e-100
        y = (np.linalg.pinv(scaled / sizes, 1e-9).swapaxes(1, 2) * widths / sizes).swapaxes(1, 2)
        return middle - times(y, miss) + times(np.eye(widths.shape[2]) - y @ rates, spread)
