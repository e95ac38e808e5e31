"""The amplitude through a panel whose phases are ideal, so that its elements' amplitudes add.

They vary smoothly over the panel, so a few weighted points can stand for all of them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax.batching import stored
from risjax.geometry.plane import cross, dot
from risjax.radio.propagation import amplitude_of, element_leg, element_pitch
from risjax.radio.settings import Radio

_FAR = 3  # sides of the panel, past which 2 x 2 points give the sum to 0.01 dB
_NEAR_POINTS = 12  # along each side, otherwise


class Offset(NamedTuple):
    """Points as a panel sees them, in metres from its centre."""

    leftwards: Array
    upwards: Array
    ahead: Array


class _Rule(NamedTuple):
    """Places [n, 1 or P] along one side of a panel, and how many elements each stands for."""

    places: Array
    weights: Array


def seen_from(position: Float[Array, " 3"], facing: Float[Array, " 2"], points: Array) -> Offset:
    """Points [P, 3] in one panel's frame."""
    offset = points - position[None]
    return Offset(cross(facing, offset), offset[:, 2], dot(facing, offset))


def exact_sum(radio: Radio, source: Offset, targets: Offset) -> Float[Array, " P"]:
    """From one source to each target, over every element."""
    steps = [jnp.arange(n)[:, None] - (n - 1) / 2 for n in radio.panel_elements]
    rules = [_Rule(element_pitch(radio) * step, jnp.ones_like(step)) for step in steps]
    return _weighted_sum(radio, source, targets, *rules)


def is_far(radio: Radio, elements: Float[Array, " 2"], points: Offset) -> Array:
    """Whether all the points are far enough for `far_sum`."""
    square = points.leftwards**2 + points.upwards**2 + points.ahead**2
    return square.min() > (_FAR * element_pitch(radio) * elements.max()) ** 2


def far_sum(radio: Radio, elements: Float[Array, " 2"], source: Offset, targets: Offset) -> Array:
    """`exact_sum` for a panel of `elements`, by Gauss's rule of two points a side."""
    nodes, weights = _gauss(2)
    rules = [_Rule(element_pitch(radio) * n / 2 * nodes, n / 2 * weights) for n in elements]
    return _weighted_sum(radio, source, targets, *rules)


def near_sum(radio: Radio, elements: Float[Array, " 2"], source: Offset, targets: Offset) -> Array:
    """`exact_sum` for a panel of `elements`, at any distance.

    The sum peaks opposite whichever end is nearer to the panel. Gauss's rule in t, with
    x = foot + gap · sinh t, crowds its points round that peak, however sharp it is.
    """
    pitch, (nodes, weights) = element_pitch(radio), _gauss(_NEAR_POINTS)
    halves = pitch * elements[:, None] / 2

    def nearest(end: Offset) -> tuple[Array, Array]:
        """The panel's nearest point [2, P] to an end, and the square of the gap between them."""
        foot = jnp.clip(jnp.stack(end[:2]), -halves, halves)
        x, z = foot
        return foot, ((end.leftwards - x) ** 2 + (end.upwards - z) ** 2 + end.ahead**2)[None]

    (feed_foot, feed_gap), (foot, gap) = nearest(source), nearest(targets)
    foot = jnp.where(feed_gap < gap, feed_foot, foot)
    foot, gap = stored((foot, jnp.sqrt(jnp.minimum(feed_gap, gap)) + radio.wavelength))
    low, high = stored(jnp.arcsinh(jnp.stack([-halves - foot, halves - foot]) / gap[None]))
    middle, reach = (high + low)[:, None] / 2, (high - low)[:, None] / 2
    growth = stored(jnp.exp(middle + reach * nodes[None]))  # [2, nodes, P]
    places = foot[:, None] + gap[None] * (growth - 1 / growth) / 2
    counts = gap[None] * (growth + 1 / growth) / 2 * reach * weights[None] / pitch
    return _weighted_sum(radio, source, targets, *map(_Rule, *stored((places, counts))))


def _gauss(points: int) -> list[Array]:
    return [jnp.asarray(x[:, None], jnp.float32) for x in np.polynomial.legendre.leggauss(points)]


def _weighted_sum(radio: Radio, source: Offset, targets: Offset, across: _Rule, up: _Rule) -> Array:
    def leg(end: Offset) -> Array:
        sideways, rise = end.leftwards[None] - across.places, end.upwards[None] - up.places
        square = sideways[:, None] ** 2 + (rise**2 + end.ahead[None] ** 2)[None]
        distance = jnp.sqrt(jnp.maximum(square, radio.wavelength**2))
        return element_leg(radio, end.ahead[None, None], distance)

    terms = across.weights[:, None] * up.weights[None] * leg(source) * leg(targets)
    return terms.sum(axis=(0, 1)) / amplitude_of(radio.reflection_loss_db)
