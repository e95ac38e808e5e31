"""What a real panel makes of the phases that it is asked for."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

from risjax import limits
from risjax.errors import require_range
from risjax.radio.algebra import quantised
from risjax.radio.link import Beams


def with_phase_bits(beams: Beams, bits: int) -> Beams:
    """The panels' phases rounded to the nearest of 2^bits levels. Rounding has no gradient."""
    require_range("phase_bits", bits, 1, limits.PHASE_BITS)
    return beams._replace(panel_phases=quantised(beams.panel_phases, bits))


def with_phase_noise(key: PRNGKeyArray, beams: Beams, degrees: ArrayLike) -> Beams:
    """The panels' phases, each with its own Gaussian error of this standard deviation.

    A large panel's gain falls by exp(-σ²), with σ in radians.
    """
    errors = jax.random.normal(key, beams.panel_phases.shape, beams.panel_phases.dtype)
    return beams._replace(panel_phases=beams.panel_phases + jnp.deg2rad(degrees) * errors)
