"""Surfaces: what a RIS makes of the phases that it is asked for."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.channels.free_space import amplitude_of, decibels_of
from risjax.channels.radio import Radio
from risjax.checks.arrays import as_array, concrete
from risjax.checks.parts import Part
from risjax.checks.values import refuse
from risjax.compute.algebra import quantised
from risjax.errors import remark

_PASSIVE = 1.001  # the largest amplitude that passes for one
_WANTED_PHASES = 1024  # over which a budget averages


class Surface(Part):
    """Your own RIS hardware. Subclass it, and give it to `Radio` as `surface`."""

    def reflection(self, phases: Float[Array, "J N"]) -> ArrayLike:
        """The reflection coefficients of the elements.

        Args:
            phases: [J, N] the phases that the elements are set to, in radians from 0 to 2π. J may
                be any number, and may differ between calls.

        Returns:
            [J, N] complex coefficients.
        """
        return jnp.exp(1j * phases)


def reflection_of(surface: Surface | None, phases: Array) -> Any:
    """[J, N] the diagonals of the Σ_j, or `None` for exp(jσ), which the rate works out itself."""
    if surface is None:
        return None
    found = as_array("the surface's reflection", surface.reflection(phases % (2 * jnp.pi)))
    if found.shape != phases.shape:
        refuse("the surface's reflection", found, "one complex number for each phase")
    return jnp.asarray(found) + 0j


def realisable(radio: Radio, phases: Array) -> Array:
    """The nearest phases that a RIS can be set to."""
    return quantised(phases, radio.phase_bits)


def after_reflection_loss(radio: Radio) -> Array:
    """The amplitude that is left at any phase, in real units. The channel to the RIS holds it."""
    return amplitude_of(-jnp.asarray(radio.reflection_loss_db))


def steering_loss_db(radio: Radio) -> Any:
    """What a beam loses on average, if each element is asked for its ideal phase.

    Rounded phases alone lose 3.9 dB at one bit and 0.9 at two.
    """
    if radio.surface is None:
        return 0 if radio.phase_bits is None else -20 * math.log10(np.sinc(2.0**-radio.phase_bits))
    elements = math.prod(radio.panel_elements)
    wanted = _probe((max(16, _WANTED_PHASES // elements), elements))
    found = reflection_of(radio.surface, realisable(radio, jnp.asarray(wanted)))
    return -decibels_of(jnp.abs(jnp.mean(found * jnp.exp(-1j * wanted))))


def remark_if_active(name: str, given: Any, shape: tuple[int, ...] = ()) -> None:
    """For amplitudes, or a surface with phases of this `shape`: a gain needs noise and power."""
    if isinstance(given, Surface):
        with jax.ensure_compile_time_eval():
            given = jax.vmap(lambda x, one=given: reflection_of(one, x))(_probe((16, *shape)))
    if (seen := concrete(given)) is not None and np.abs(seen).max(initial=0) > _PASSIVE:
        remark(
            f"{name} gives an amplitude of {np.abs(seen).max():.3g}, but a passive RIS has at "
            "most 1; the rates count neither an amplifier's noise nor its power"
        )


def _probe(shape: tuple[int, ...]) -> np.ndarray:
    """Phases that are spread evenly round the circle, as a whole and along the first axis."""
    count = math.prod(shape)
    return ((np.arange(count) + 0.5) * (2 * np.pi / max(count, 1))).astype("f4").reshape(shape)
