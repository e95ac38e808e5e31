"""A RIS's imperfections, for channels that come without a radio."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import limits
from risjax.channels.link import Beams, any_beams
from risjax.checks.arrays import Key, as_array, reals
from risjax.checks.calls import checked
from risjax.checks.parts import Part, part_of_kind
from risjax.checks.user_functions import Own
from risjax.checks.values import function, refuse
from risjax.compute.algebra import phasor, quantised
from risjax.errors import InputError, require_range
from risjax.radio.ris import remark_if_amplifying, remark_on_gain
from risjax.radio.surfaces import Surface

AnyBeams = Annotated[Beams, any_beams]
Degrees = Annotated[ArrayLike, reals(0, 1e6, axes=None)]


@checked()
def with_phase_bits(beams: AnyBeams, bits: int) -> Beams:
    """Quantise the RIS phases to the nearest of 2^bits levels. This has no gradient.

    Args:
        beams: The `Beams` of one drop or a batch.
        bits: The resolution of the phase shifters.

    Returns:
        The new `Beams`.
    """
    require_range("phase_bits", bits, 1, limits.PHASE_BITS)
    _require_phases_alone(beams, "give optimize_beams the phase_bits")
    return beams._replace(panel_phases=quantised(jnp.asarray(beams.panel_phases), bits))


@checked()
def with_phase_noise(key: Key, beams: AnyBeams, degrees: Degrees) -> Beams:
    """Add an independent Gaussian error to each RIS phase.

    The gain of a large RIS falls by exp(-σ²), with the standard deviation σ in radians.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        beams: The `Beams` of one drop or a batch.
        degrees: The standard deviation, as one number or one for each element.

    Returns:
        The new `Beams`.
    """
    _require_phases_alone(beams, "add the errors in the `coefficients` of a subclass")
    phases = jnp.asarray(beams.panel_phases)
    shape = jnp.shape(degrees)
    if len(shape) > phases.ndim or any(
        n not in (1, m) for n, m in zip(shape[::-1], phases.shape[::-1], strict=False)
    ):
        refuse("degrees", degrees, "one number, or one for each element")
    errors = jax.random.normal(key, phases.shape, phases.dtype)
    return beams._replace(panel_phases=phases + jnp.deg2rad(degrees) * errors)


def _require_phases_alone(beams: Beams, mend: str) -> None:
    if np.ndim(beams.panel_phases) > np.ndim(beams.panels_on) + 1:
        raise InputError(
            "beams hold the settings of an active, STAR or beyond-diagonal surface, and only that "
            f"surface knows which of them are phases; {mend}"
        )


class _AmplitudeResponse(Surface):
    """A user's function from phases to real amplitudes."""

    response: Own = struct.field(pytree_node=False)

    def reflection(self, phases: Float[Array, "J N"]) -> Array:
        amplitudes = as_array("the result of response", self.response.function(phases))
        if amplitudes.dtype.kind == "c":
            raise InputError(
                "response gives complex numbers, but must give an element's real amplitude; "
                "its phase is the one in the beams. To change that too, give a Surface"
            )
        if amplitudes.shape not in (phases.shape, (), phases.shape[1:], (len(phases), 1)):
            refuse("the result of response", amplitudes, "one amplitude for each phase")
        return jnp.broadcast_to(amplitudes, phases.shape) * phasor(phases)


def _response(name: str, value: Any) -> Any:
    if isinstance(value, Part):
        return part_of_kind("Surface")(name, value)
    return _AmplitudeResponse(Own(function(name, value, 1), name))


Response = Annotated[Any, _response]
"""A `Surface`, or an element's amplitude as a function of its phase in [0, 2π)."""


def passive(response: Surface | None = None, **others: Any) -> None:
    """For `checked`."""
    beams = others.get("beams") or others["start"]
    remark_on_gain("panels_on", beams.panels_on)
    if beams.panel_phases.ndim == 2:
        remark_if_amplifying("response", response, beams.panel_phases.shape)
