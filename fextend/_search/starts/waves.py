"""Random starts. Each choice below is a lottery, because no one choice suits every problem."""

import math

import numpy as np

from fextend._discrete.coupling import CLUSTER
from fextend._refine import truncation
from fextend._search.starts.shapes import Shape, Shapes
from fextend._types import Array

# An amplitude lies around a natural one with this spread, as a natural logarithm.
USUAL_SPREAD, WIDE_SPREAD, WIDE_SHARE = 0.6, 1.8, 0.25
# The widths of confined starts, as shares of the domain as it was first cut off.
WINDOWS = (0.03, 0.3)
# Where coefficients vary, this share of the starts are confined to about one panel.
LOCAL_SHARE = 0.4


def random_shape(shapes: Shapes, rng: np.random.Generator) -> Shape:
    """Add smooth waves to the base function, at an amplitude where the terms balance."""
    spread = WIDE_SPREAD if rng.random() < WIDE_SHARE else USUAL_SPREAD
    level, factor, count = rng.random(), math.exp(spread * rng.normal()), len(shapes.base)
    sizes = factor * np.array([a[int(level * len(a))] for a in shapes.coarse.scales.amplitudes])
    if shapes.known and rng.random() < 0.3:
        seen = np.abs(shapes.known[shapes.parent(rng)][0] - shapes.base).max(axis=1)
        sizes[:count] = np.maximum(factor * seen, 0.1 * sizes[:count])
    half_waves = 1 + int(shapes.waves * rng.random() ** 1.5)
    t, envelope = _window(shapes, rng)
    waves = envelope * np.array([_wave(t, half_waves, rng) for _ in range(count)])
    waves /= np.abs(waves).max(axis=1, keepdims=True)
    if t is not shapes.t:  # Shorter waves balance at greater heights.
        waves *= 4 ** rng.random()
    if rng.random() < 0.3:  # Unknowns often rise and fall together.
        waves[1:] = waves[0] * rng.choice([-1, 1], (count - 1, 1))
    if count > CLUSTER and rng.random() < 0.5:  # So many are often samples of one smooth field.
        waves = waves[0] * _wave(np.linspace(0, 1, count), 1, rng)[:, None]
    scalars = shapes.base_scalars + sizes[count:] * rng.normal(size=len(sizes) - count)
    return shapes.base + sizes[:count, None] * waves, scalars


def _window(shapes: Shapes, rng: np.random.Generator) -> tuple[Array, Array | float]:
    """Sometimes confine a start to part of the domain; on an infinite one, to its heart.

    Return the coordinate, from 0 to 1, over which its waves are spread, and its envelope.
    """
    is_infinite = truncation.is_infinite(shapes.system.model)
    mesh = shapes.system.mesh
    if mesh.panels > 2 and shapes.system.model.program.coefficients and rng.random() < LOCAL_SHARE:
        panel = rng.integers(mesh.panels)  # Panels crowd where the coefficients have features.
        middle = mesh.edges[panel] + rng.random() * mesh.widths[panel]
        offset = (mesh.nodes.ravel() - middle) / (mesh.widths[panel] * rng.uniform(0.1, 0.5))
        return (1 + np.tanh(offset / 2)) / 2, 1 / np.cosh(offset)
    if rng.random() > (0.75 if is_infinite else 0.15):
        return shapes.t, 1.0
    heart = shapes.position(shapes.system.mesh.centre)
    middle = heart if is_infinite else np.clip(rng.uniform(-0.2, 1.2), 0, 1)
    narrowest, widest = WINDOWS
    narrowest /= shapes.coarse.scales.widening
    offset = (shapes.t - middle) / (narrowest * (widest / narrowest) ** rng.random() ** 1.5)
    t = (1 + np.tanh(offset / 2)) / 2 if rng.random() < 0.6 else shapes.t
    return t, 1 / np.cosh(offset)


def _wave(t: Array, half_waves: int, rng: np.random.Generator) -> Array:
    """Return a function with up to so many half-waves, pinned or free at the ends."""
    weights, is_free = rng.normal(size=half_waves), rng.random() < 0.4
    if rng.random() < 0.4:
        weights[:-1] *= 0.15
    phases = rng.uniform(0, 2 * np.pi, (half_waves, 1)) * is_free
    wave = weights @ np.sin(np.pi * np.arange(1, half_waves + 1)[:, None] * t + phases)
    return np.asarray(wave + is_free * (rng.normal() + 3 * rng.normal() * (t - 0.5)))
