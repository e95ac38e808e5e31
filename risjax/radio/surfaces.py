"""Surfaces: what a RIS makes of the phases that it is asked for."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.checks.arrays import as_array
from risjax.checks.parts import Part
from risjax.checks.user_functions import explaining
from risjax.checks.values import refuse
from risjax.compute.algebra import phasor, times
from risjax.settings import Shape


class Surface(Part):
    """Your own RIS hardware. Subclass it, and give it to `Radio` as `surface`.

    A passive RIS needs only `reflection`. The other methods serve one that amplifies, transmits or
    connects its elements, and by default follow from `reflection`.

    Attributes:
        transmits: Whether it also serves users behind it. Set it in the class, with no annotation.
        diagonal: Whether each element acts on its own wave alone. Set it likewise.
    """

    transmits: ClassVar[bool] = False
    diagonal: ClassVar[bool] = True

    def reflection(self, phases: Float[Array, "J N"]) -> ArrayLike:
        """The reflection coefficients of the elements.

        Args:
            phases: [J, N] the phases that the elements are set to, in radians from 0 to 2π. J may
                be any number, and may differ between calls.

        Returns:
            [J, N] complex coefficients.
        """
        return phasor(jnp.asarray(phases), once=True)

    def settings(self, phases: Float[Array, "J N"], streams: int) -> Float[Array, "J N C"]:
        """All that is set on each element, where a scheme has chosen only its phase.

        Ascent starts from these and moves them freely, so the surface must keep to its limits for
        any real numbers. They stand in `Beams.panel_phases`.

        Args:
            phases: [J, N] in radians.
            streams: The most streams that the link can carry.

        Returns:
            [J, N, C] real numbers, of which the first is the phase.
        """
        return phases[..., None]

    def coefficients(self, settings: Float[Array, "J N C"], incoming: Array | None) -> Array:
        """The coefficients Φ for some settings.

        Args:
            settings: [J, N, C] as `settings` gives them.
            incoming: [J, N] for a surface with a `noise_power`, the power at each element with that
                noise, over a user's noise. For any other it is `None`.

        Returns:
            [J, N] complex coefficients, or any array that your `apply` takes.
        """
        return reflection_of(self, settings[..., 0])

    def apply(self, coefficients: Array, rows: Complex[Array, "J K R N"], behind: Any) -> Array:
        """Multiply the RIS–user channels by Φ.

        Args:
            coefficients: What `coefficients` gave.
            rows: [J, K, R, N] the channels to each of the R antennas of each user.
            behind: [J, K] whether each user is behind each panel, or `None` for plain channels.

        Returns:
            [J, K, R, N] h Φ.
        """
        return times(rows, coefficients[:, None, None])

    def noise_power(self) -> ArrayLike | None:
        """The noise of an amplifier.

        Returns:
            What each element adds before its gain, as a ratio to a user's noise, or `None` for a
            passive surface.
        """
        return None

    def project(self, settings: Array, nearest: Callable[[Array], Array]) -> Array:
        """Round the phases among some settings to the `phase_bits`.

        Args:
            settings: [J, N, C] as `settings` gives them.
            nearest: Rounds any array of phases.

        Returns:
            [J, N, C] the rounded settings.
        """
        return jnp.concatenate([nearest(settings[..., :1]), settings[..., 1:]], axis=-1)

    def towards(self, phases: Float[Array, "J N"], behind: bool) -> Float[Array, "J N C"]:
        """The settings for one user who is served alone, as in a link budget.

        Args:
            phases: [J, N] those that the user's beam needs, in radians.
            behind: Whether the user is behind the panel.

        Returns:
            [J, N, C] by default the `settings` of those phases.
        """
        return self.settings(phases, 1)

    def states(self) -> "States | None":
        """The table of `panel_states`, for a RIS that has only a few.

        Returns:
            By default `None`.
        """
        return None

    def _is_ideal(self) -> bool:
        """Whether it is just exp(jσ), which closed forms then spare working out."""
        return not any(map(self._overrides, ("reflection", "coefficients", "apply")))

    def _stated_sides(self, shape: tuple[int, ...]) -> Any:
        """[..., J, K] who is behind it, for channels that come without positions."""
        return None

    def _knowing(self, behind: Any) -> "Surface":
        """As a user's scheme gets it, to rate plain channels with."""
        return self

    def _matrices(self, coefficients: Array) -> Array:
        """Φ as `surface_coefficients` gives it."""
        return coefficients

    def _as_shares(self) -> Any:
        """The `Shares` of an amplifier whose power limit is known."""
        return None

    def _takes(self, width: int, usual: int) -> bool:
        """Whether settings may be so wide, where `settings` gives the `usual` width."""
        return width == usual

    def _require_fit(self, grids: Sequence[Shape]) -> None:
        """Refuse panels of these sizes, if they cannot share one array of settings."""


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

    def states(self) -> "States":
        return self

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


def reflection_of(surface: Surface, phases: Float[Array, "J N"]) -> Complex[Array, "J N"]:
    """A user's `reflection` is promised phases from 0 to 2π, and held to its shape."""
    if not surface._overrides("reflection"):
        return jnp.asarray(surface.reflection(phases))
    with explaining("surface"):
        found = as_array("the surface's reflection", surface.reflection(phases % (2 * jnp.pi)))
    if found.shape != phases.shape:
        refuse("the surface's reflection", found, "one complex number for each phase")
    return jnp.asarray(found) + 0j


def surface_kinds(surface: Surface) -> list[str]:
    """What it does beyond a passive RIS, in the words of `checks/combinations.py`."""
    does = {
        "active surface": surface.noise_power() is not None,
        "STAR surface": surface.transmits,
        "beyond-diagonal surface": not surface.diagonal,
    }
    return [name for name, holds in does.items() if holds]
