"""The curve that a family of shots forms at one x.

Where the equation stretches it, new shots are put in between the old ones *at that x*. So it stays
resolved however strongly the shots diverge, which shooting from the end alone could not manage.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fextend._types import Array

# Neighbouring shots differ by at most this share of their size,
LONGEST_CHORD = 0.25
# and the curve strays from their chord by at most this share. A cubic is then good to its square.
DEEPEST_BEND = 0.006


@dataclass(frozen=True, eq=False)
class Front:
    """Shots in order, one column of ``y`` for each. It falls into pieces where shots are dropped.

    Only the ratio of each gap in the parameter to the one before is kept, since the gaps
    themselves would underflow. It is NaN at the end of a piece. ``origin`` is where each shot lay
    on the front before, as a fractional index.
    """

    y: Array
    ratios: Array
    linked: Array  # Whether each shot is on one piece with the next.
    origin: Array

    @classmethod
    def through(cls, y: Array, parameter: Array) -> "Front":
        """Return the curve through some states."""
        gaps = np.diff(parameter)
        ratios = np.concatenate([[np.nan], gaps[1:] / gaps[:-1], [np.nan]])
        return cls(y, ratios, np.ones(len(gaps), bool), np.arange(len(ratios), dtype=float))

    def moved(self, y: Array, linked: Array) -> "Front":
        """Return the front at new states, with only some gaps and the shots at their ends."""
        if np.count_nonzero(linked) == np.count_nonzero(self.linked):
            return Front(y, self.ratios, self.linked, np.arange(y.shape[1], dtype=float))
        padded = np.zeros(len(linked) + 2, bool)
        padded[1:-1] = linked
        before, after = padded[:-1], padded[1:]
        places = (before | after).nonzero()[0]
        ratios = np.where(before & after, self.ratios, np.nan)[places]
        return Front(y.take(places, axis=1), ratios, linked[places[:-1]], places.astype(float))

    def coarse_gaps(self, floors: Array, fineness: float) -> Array:
        """Return the gaps that are too wide. Each row counts relative to its size plus a floor."""
        y, ratios = self.y, self.ratios[1:-1]
        chords = y[:, 1:] - y[:, :-1]
        weights = fineness / (np.abs(y[:, 1:] + y[:, :-1]) / 2 + floors[:, 1:])
        kinks = np.abs(chords[:, 1:] - chords[:, :-1] * ratios) / (1 + ratios)
        excess, scale = np.abs(chords) / LONGEST_CHORD, fineness / (4 * DEEPEST_BEND)
        np.fmax(excess[:, 1:], kinks * (ratios * scale), out=excess[:, 1:])
        np.fmax(excess[:, :-1], kinks * (scale / ratios), out=excess[:, :-1])
        return np.flatnonzero((excess * weights > 1).any(axis=0) & self.linked)

    def halved(self, gaps: Array) -> "Front":
        """Return the front with a new shot in the middle of some gaps."""
        if not len(gaps):
            return self
        counts = np.ones(len(self.ratios), int)
        counts[gaps] = 2
        old, new = np.arange(len(counts)).repeat(counts), gaps + np.arange(1, len(gaps) + 1)
        y, ratios, origin = self.y.take(old, axis=1), self.ratios[old], self.origin[old]
        y[:, new], ratios[new] = _cubic(*self.stencil(gaps), 0.5), 1.0
        ratios[new - 1] /= 2
        ratios[new + 1] *= 2
        origin[new] = (origin[new] + origin[new + 1]) / 2
        return Front(y, ratios, self.linked[old[:-1]], origin)

    def at(self, places: Array) -> Array:
        """Return the states at fractional indices."""
        if places.dtype.kind == "i":
            return self.y.take(places, axis=1)
        gaps = self.gaps_of(places)
        return _cubic(*self.stencil(gaps), places - gaps)

    def gaps_of(self, places: Array) -> Array:
        """Return the gap that holds each fractional index. The end of a piece is in its last."""
        gaps = np.minimum(places.astype(int), len(self.linked) - 1)
        return np.asarray(gaps - ~self.linked[gaps])

    def stencil(self, gaps: Array) -> tuple[Array, Array]:
        """Return the four states around each gap, and the ratios at the inner two."""
        around = gaps + _OFFSETS
        return self.y.take(around, axis=1, mode="clip"), self.ratios[around[1:3]]


_OFFSETS = np.arange(-1, 3)[:, None]


def first_places(fronts: Sequence[Front], places: Array) -> Array:
    """Return where on the first front some places on the last came from."""
    for front in fronts[:0:-1]:
        places = np.interp(places, np.arange(len(front.origin)), front.origin)
    return places


def trajectories(fronts: Sequence[Front], places: Array) -> Array:
    """Return the states that led to some places on the last front: by entry, place and front."""
    states, ratios, shares = [], [], []
    for front in reversed(fronts):
        gaps = front.gaps_of(places)
        around, inner = front.stencil(gaps)
        states.append(around)
        ratios.append(inner)
        shares.append(places - gaps)
        before = front.origin[gaps]
        places = before + shares[-1] * (front.origin[gaps + 1] - before)
    return _cubic(*(np.stack(part[::-1], axis=-1) for part in (states, ratios, shares)))


def _cubic(states: Array, ratios: Array, share: Array | float) -> Array:
    """Interpolate within the middle gap. At the end of a piece, the degree is lower."""
    first, left, right, last = states.swapaxes(0, 1)
    before, after, chord = 1 / ratios[0], ratios[1], right - left
    early = (chord - (left - first) / before) / (1 + before)
    late = ((last - right) / after - chord) / (1 + after)
    bend = early + (share + before) / (before + 1 + after) * (late - early)
    if np.isnan(ratios).any():
        bend = np.where(np.isnan(before), late, np.where(np.isnan(after), early, bend))
        bend[np.isnan(bend)] = 0
    return np.asarray(left + share * (chord + (share - 1) * bend))
