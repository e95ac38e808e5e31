"""Linear polarisation, as the V and H components of a ray's field.

For a ray at the zenith angle θ and the azimuth φ, V = (cos θ cos φ, cos θ sin φ, −sin θ) and
H = (−sin φ, cos φ, 0). A receiver looks back along the ray, where V is the same and H is reversed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.compute.algebra import power, safe_divisor, safe_sqrt
from risjax.geometry.plane import XY, length, unit

_ON_AXIS = 1e-12  # the squared sine within which a ray runs along an axis


class Heading(NamedTuple):
    """The direction of a ray."""

    plan: XY
    """A unit vector, even if the ray is vertical."""
    level: Array
    """The cosine of its elevation."""
    rise: Array
    """The sine."""

    @staticmethod
    def along(plan: XY, level: Array, rise: Array) -> "Heading":
        is_vertical = plan.dot(plan) < 0.5
        plan = XY(jnp.where(is_vertical, 1, plan.x), jnp.where(is_vertical, 0, plan.y))
        return Heading(plan, level, rise)

    @staticmethod
    def of(vector: Float[Array, "... 3"]) -> "Heading":
        plan, towards = XY(*jnp.unstack(unit(vector[..., :2]), axis=-1)), unit(vector)
        return Heading.along(plan, length(towards[..., :2]), towards[..., 2])

    def reversed(self) -> "Heading":
        return Heading(self.plan * -1, self.level, -self.rise)

    def axes(self) -> Float[Array, "3 ... 3"]:
        """The unit vectors along the ray, along V and along H."""
        (x, y), level, rise = (self.plan.x, self.plan.y), self.level, self.rise
        rows = (level * x, level * y, rise), (rise * x, rise * y, -level), (-y, x, 0 * rise)
        return jnp.stack([jnp.stack(jnp.broadcast_arrays(*row), axis=-1) for row in rows])


class Polarization(NamedTuple):
    """That of an antenna, which is model 2 of 3GPP TR 38.901. `None` stands for `vertical()`."""

    axis: Float[Array, "*batch 3"]
    """The antenna's own vertical."""
    slant: Float[Array, "*batch 2"]
    """The cosine and the sine of the angle from its own V towards its own H. Two zeros stand for
    a receiver of `both`."""


Ends = tuple[Polarization | None, Polarization | None]
"""Those at the start and at the end of a link."""


def vertical() -> Polarization:
    return Polarization(jnp.array([0.0, 0, 1], jnp.float32), jnp.array([1.0, 0], jnp.float32))


def both() -> Polarization:
    """A receiver with two crossed ports, whose powers add."""
    return Polarization(jnp.array([0.0, 0, 1], jnp.float32), jnp.zeros(2, jnp.float32))


def field(antenna: Polarization | None, heading: Heading) -> tuple[Any, Any]:
    """The V and H components of the unit field that an antenna sends along a ray."""
    if antenna is None:
        return 1.0, 0.0
    (x, y, z), (cos, sin) = antenna
    along, across = heading.plan.dot(XY(x, y)), heading.plan.cross(XY(x, y))
    v, h = normalised_pair(z * heading.level - along * heading.rise, -across)  # its own V
    return cos * v - sin * h, cos * h + sin * v


def received(antenna: Polarization | None, back: Heading, v: Any, h: Any) -> Any:
    """What an antenna takes of a field that comes from the direction `back`.

    A receiver of both gets the whole amplitude, with the phase of the stronger part.
    """
    if antenna is None:
        return v
    stronger = jax.lax.stop_gradient(jnp.where(jnp.abs(v) >= jnp.abs(h), v, h))
    size = safe_divisor(jnp.abs(stronger))  # or faint squares would vanish
    whole = stronger * safe_sqrt(power(v / size) + power(h / size))
    return jnp.where(takes_both(antenna), whole, at_port(antenna, back, v, h))


def takes_both(antenna: Polarization) -> Array:
    return jnp.abs(antenna.slant).sum() < 0.5


def at_port(antenna: Polarization, back: Heading, v: Any, h: Any) -> Any:
    own_v, own_h = field(antenna, back)
    return v * own_v - h * own_h


def match(start: Polarization | None, end: Polarization | None, heading: Heading) -> Any:
    """The amplitude that two antennas' polarisations leave of a straight line."""
    return received(end, heading.reversed(), *field(start, heading))


def normalised_pair(a: Array, b: Array) -> tuple[Array, Array]:
    """(a, b) with length one, or (1, 0) where it has none."""
    is_zero = a * a + b * b < _ON_AXIS
    scale = jax.lax.rsqrt(jnp.where(is_zero, 1, a * a + b * b))
    return jnp.where(is_zero, 1, a * scale), jnp.where(is_zero, 0, b * scale)
