"""What a real panel makes of the phases that it is asked for."""

from typing import Annotated

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from risjax import limits
from risjax.channels.link import Beams
from risjax.checks.arrays import Key, batched, reals
from risjax.checks.calls import checked
from risjax.checks.values import refuse
from risjax.compute.algebra import quantised
from risjax.errors import require_range

AnyBeams = Annotated[Beams, batched(Beams)]
Degrees = Annotated[ArrayLike, reals(0, 1e6, axes=None)]


@checked()
def with_phase_bits(beams: AnyBeams, bits: int) -> Beams:
    """The panels' phases rounded to the nearest of 2^bits levels. Rounding has no gradient."""
    require_range("phase_bits", bits, 1, limits.PHASE_BITS)
    return beams._replace(panel_phases=quantised(jnp.asarray(beams.panel_phases), bits))


@checked()
def with_phase_noise(key: Key, beams: AnyBeams, degrees: Degrees) -> Beams:
    """The panels' phases, each with its own Gaussian error of this standard deviation.

    A large panel's gain falls by exp(-σ²), with σ in radians.
    """
    phases = jnp.asarray(beams.panel_phases)
    shape = jnp.shape(degrees)
    if len(shape) > phases.ndim or any(
        n not in (1, m) for n, m in zip(shape[::-1], phases.shape[::-1], strict=False)
    ):
        refuse("degrees", degrees, "one number, or one for each element")
    errors = jax.random.normal(key, phases.shape, phases.dtype)
    return beams._replace(panel_phases=phases + jnp.deg2rad(degrees) * errors)
