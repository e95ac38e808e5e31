"""A surface with the resolution of its phases: what can be set, and what that gives."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Complex, Float

from risjax.checks.arrays import concrete
from risjax.checks.user_functions import own_kinds
from risjax.compute.algebra import decibels_of, quantised
from risjax.errors import remark
from risjax.radio.surfaces import Surface, reflection_of
from risjax.settings import Shape

_WANTED_PHASES = 1024  # over which a budget averages
_PASSIVE = 1.001  # the largest amplitude that passes for one


class Ris(struct.PyTreeNode):
    surface: Surface
    bits: int | None = struct.field(pytree_node=False, default=None)

    @property
    def levels(self) -> int | None:
        """How many phases an element can take, or `None` for any."""
        if states := self.surface.states():
            return len(states.table)
        return self.bits and 2**self.bits

    def settled(self, phases: Array, pull: Any) -> Array:
        """With those phases on a level that are within `pull` of it, in half levels."""
        if states := self.surface.states():
            places, nearest = states.place(phases), states.nearest(phases)
        elif self.bits:
            places, nearest = phases * (2**self.bits / (2 * jnp.pi)), quantised(phases, self.bits)
        else:
            return phases
        is_near = 2 * jnp.abs(places - jnp.round(places)) <= pull
        return jnp.where(is_near | (pull >= 1), nearest, phases)  # also halfway, however it rounds

    def realisable(self, settings: Float[Array, "J N C"], pull: Any = 1) -> Float[Array, "J N C"]:
        """The nearest settings that the hardware can take."""
        if not self.levels:
            return settings
        return self.surface.project(settings, partial(self.settled, pull=pull))

    def set_for(self, wanted: Array) -> Array:
        """The phases for a beam of the `wanted` ones. A strong state may beat a nearer one."""
        states = self.surface.states()
        return states.best(wanted) if states else quantised(wanted, self.bits)

    def seen(self, settings: Float[Array, "J N C"], behind: bool) -> Complex[Array, "J N"]:
        """Each element's coefficient for a user on one side of a passive, diagonal surface."""
        panels, elements, _ = settings.shape
        ones, side = jnp.ones((panels, 1, 1, elements), complex), jnp.full((panels, 1), behind)
        return self.surface.apply(self.surface.coefficients(settings, None), ones, side)[:, 0, 0]

    def steering_loss_db(self, elements: Shape, behind: bool = False) -> Any:
        """What a beam loses on average, if each element is asked for its ideal phase.

        Rounded phases alone lose 3.9 dB at one bit and 0.9 at two.
        """
        if self.surface._is_ideal():
            return -20 * math.log10(np.sinc(2.0**-self.bits)) if self.bits else 0.0
        # Elements with states are all alike, so that all sizes share the programs.
        count = 1 if self.surface.states() and not own_kinds(self.surface) else math.prod(elements)
        wanted = _probe((max(16, _WANTED_PHASES // count), count))
        found = self.seen(self.surface.towards(self.set_for(jnp.asarray(wanted)), behind), behind)
        return -decibels_of(jnp.abs(jnp.mean(found * jnp.exp(-1j * wanted))))


def remark_on_gain(name: str, amplitudes: Any) -> None:
    """A gain needs noise and power."""
    seen = concrete(amplitudes)
    if seen is not None and np.abs(seen).max(initial=0) > _PASSIVE:
        remark(
            f"{name} gives an amplitude of {np.abs(seen).max():.3g}, but a passive RIS has at "
            "most 1; the rates count neither an amplifier's noise nor its power, "
            "as those of an ActiveSurface do"
        )


def remark_if_amplifying(name: str, surface: Surface | None, shape: tuple[int, ...]) -> None:
    """For a surface without noise, whose phases have this `shape`."""
    if surface is not None and surface._overrides("reflection") and surface.noise_power() is None:
        with jax.ensure_compile_time_eval():
            remark_on_gain(
                name, jax.vmap(partial(reflection_of, surface))(jnp.asarray(_probe((16, *shape))))
            )


def _probe(shape: tuple[int, ...]) -> np.ndarray:
    """Phases that are spread evenly round the circle, as a whole and along the first axis."""
    count = math.prod(shape)
    return ((np.arange(count) + 0.5) * (2 * np.pi / max(count, 1))).astype("f4").reshape(shape)
