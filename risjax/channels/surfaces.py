"""Surfaces: what a RIS makes of the phases that it is asked for."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.channels.free_space import amplitude_of, decibels_of
from risjax.channels.link import Channels
from risjax.channels.radio import Radio
from risjax.checks.arrays import as_array, concrete
from risjax.checks.parts import Part
from risjax.checks.values import refuse
from risjax.compute.algebra import phasor, quantised
from risjax.errors import InputError, remark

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


class Varying(Surface):
    """An amplitude that dips to `least` round one phase, after Abeywickrama, Zhang, Wu and Yuen."""

    least: ArrayLike

    def reflection(self, phases: Float[Array, "J N"]) -> Array:
        dip = jnp.maximum((jnp.sin(phases - 0.43 * jnp.pi) + 1) / 2, 0) ** 1.6
        return ((1 - self.least) * dip + self.least) * phasor(phases)


class States(Surface):
    """A data sheet's states, each in dB and degrees. An element takes that of the nearest phase."""

    table: tuple[tuple[float, float], ...] = struct.field(pytree_node=False)
    is_relaxed: bool = struct.field(pytree_node=False, default=False)
    """For ascent: between two states, the coefficient runs straight from one to the other."""

    def reflection(self, phases: Float[Array, "J N"]) -> Array:
        place, (_, coefficients) = self.place(phases), self._sorted()
        place = place if self.is_relaxed else jnp.round(place)
        below = jnp.floor(place).astype(int)
        first, second = (jnp.take(coefficients, below + n, mode="wrap") for n in (0, 1))
        return first + (place - below) * (second - first)

    def place(self, phases: Array) -> Array:
        """Where phases lie among the states, which are at the whole numbers."""
        known = np.append(self._sorted()[0], self._sorted()[0][0] + 2 * np.pi).astype(np.float32)
        beyond = (phases - known[0]) % (2 * jnp.pi)
        steps = zip(known[:-1] - known[0], np.diff(known), strict=True)
        return jnp.asarray(sum(jnp.clip((beyond - start) / gap, 0, 1) for start, gap in steps))

    def nearest(self, phases: Array) -> Array:
        return jnp.take(self._sorted()[0], jnp.round(self.place(phases)).astype(int), mode="wrap")

    def best(self, wanted: Array) -> Array:
        """The phases of the states that add the most to a beam of the `wanted` phases."""
        known, coefficients = self._sorted()
        shares = jnp.tensordot(phasor(-wanted), coefficients, 0, precision="highest").real
        return jnp.asarray(known)[shares.argmax(axis=-1)]

    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        levels, degrees = np.transpose(sorted(self.table, key=lambda state: state[1] % 360))
        phases = np.radians(degrees % 360)
        return phases.astype("f4"), (10 ** (levels / 20) * np.exp(1j * phases)).astype("c8")


class General(Surface):
    """A surface that is more than one passive coefficient for each element.

    Its settings [J, N, C] are any real numbers, of which the first is the phase. They stand in
    `Beams.panel_phases`, and its constraints hold for all of them. So ascent needs no projection.
    """

    _name: ClassVar[str]

    def _further(self, channels: Channels) -> Float[Array, "#J #N more"]:
        """The other settings for a scheme that gives phases alone."""
        raise NotImplementedError

    def _coefficients(self, settings: Array, incoming: Array | None) -> Array:
        """Φ. Only an amplifier is given the `incoming` powers [J, N], over a user's noise."""
        raise NotImplementedError

    def _onward(self, settings: Array, from_panel: Array, incoming: Array | None) -> Array:
        """[J, K, R, N] h_k,j Φ_j, from channels of that shape."""
        return from_panel * self._coefficients(settings, incoming)[:, None, None]

    def _settings(self, phases: Array, channels: Channels) -> Float[Array, "J N C"]:
        if phases.ndim == 3:
            return phases
        further = self._further(channels).astype(phases.dtype)
        further = jnp.broadcast_to(further, (*phases.shape, further.shape[-1]))
        return jnp.concatenate([phases[..., None], further], axis=-1)

    def _require_width(self, settings: Array, fits: bool) -> None:
        if not fits:
            raise InputError(
                f"beams.panel_phases has shape {list(settings.shape)}, which is not that of the "
                f"{self._name}'s settings; give phases [J, N], or what optimize_beams found for it"
            )


def as_if_passive(radio: Radio) -> Radio:
    """For what sets phases alone, or places panels."""
    return radio.replace(surface=None) if isinstance(radio.surface, General) else radio


def action_of(surface: Surface | None, phases: Array) -> Any:
    """What `downlink.heard` takes: a `General` surface itself, or else its `reflection_of`."""
    return surface if isinstance(surface, General) else reflection_of(surface, phases)


def surface_of(radio: Radio) -> Surface | None:
    if radio.panel_states is not None:
        return States(tuple(map(tuple, radio.panel_states)))
    if radio.panel_min_amplitude is not None:
        return Varying(radio.panel_min_amplitude)
    return radio.surface


def reflection_of(surface: Surface | None, phases: Array) -> Any:
    """[J, N] the diagonals of the Σ_j, or `None` for exp(jσ), which the rate works out itself."""
    if surface is None:
        return None
    if isinstance(surface, General):
        raise InputError(f"the {surface._name} is modelled for rates alone; leave it out here")
    found = as_array("the surface's reflection", surface.reflection(phases % (2 * jnp.pi)))
    if found.shape != phases.shape:
        refuse("the surface's reflection", found, "one complex number for each phase")
    return jnp.asarray(found) + 0j


def realisable(radio: Radio, phases: Array) -> Array:
    """The nearest phases that a RIS can be set to."""
    if isinstance(surface := radio.response, States):
        return surface.nearest(phases)
    return quantised(phases, radio.phase_bits)


def set_for(radio: Radio, wanted: Array) -> Array:
    """The phases to set for a beam of the `wanted` ones. A strong state may beat a nearer one."""
    surface = radio.response
    return surface.best(wanted) if isinstance(surface, States) else realisable(radio, wanted)


def after_reflection_loss(radio: Radio) -> Array:
    """The amplitude that is left at any phase, in real units. The channel to the RIS holds it."""
    loss_db = 0.0 if radio.panel_kind == "plate" else radio.reflection_loss_db
    return amplitude_of(-jnp.asarray(loss_db))


def steering_loss_db(radio: Radio) -> Any:
    """What a beam loses on average, if each element is asked for its ideal phase.

    Rounded phases alone lose 3.9 dB at one bit and 0.9 at two.
    """
    if radio.response is None:
        return 0 if radio.phase_bits is None else -20 * math.log10(np.sinc(2.0**-radio.phase_bits))
    elements = math.prod(radio.panel_elements)
    wanted = _probe((max(16, _WANTED_PHASES // elements), elements))
    found = reflection_of(radio.response, set_for(radio, jnp.asarray(wanted)))
    return -decibels_of(jnp.abs(jnp.mean(found * jnp.exp(-1j * wanted))))


def remark_if_active(name: str, given: Any, shape: tuple[int, ...] = ()) -> None:
    """For amplitudes, or a surface with phases of this `shape`: a gain needs noise and power."""
    if isinstance(given, General):
        return
    if isinstance(given, Surface):
        with jax.ensure_compile_time_eval():
            given = jax.vmap(lambda x, one=given: reflection_of(one, x))(_probe((16, *shape)))
    if (seen := concrete(given)) is not None and np.abs(seen).max(initial=0) > _PASSIVE:
        remark(
            f"{name} gives an amplitude of {np.abs(seen).max():.3g}, but a passive RIS has at "
            "most 1; the rates count neither an amplifier's noise nor its power, "
            "as those of an ActiveSurface do"
        )


def _probe(shape: tuple[int, ...]) -> np.ndarray:
    """Phases that are spread evenly round the circle, as a whole and along the first axis."""
    count = math.prod(shape)
    return ((np.arange(count) + 0.5) * (2 * np.pi / max(count, 1))).astype("f4").reshape(shape)
