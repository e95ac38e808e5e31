"""An active RIS, whose elements amplify what reaches them, and their own noise with it."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import limits
from risjax.checks.arrays import reals
from risjax.checks.calls import checked_keywords
from risjax.compute.algebra import angle, from_db, phasor, power, safe_divisor
from risjax.errors import InputError
from risjax.radio.surfaces import Surface

_DECIBELS = reals(-limits.SNR_DB, limits.SNR_DB)


@checked_keywords
class ActiveSurface(Surface):
    """An active RIS, with any amplitude for each element and a limit on the power that it sends.

    Give it to `Radio` as `surface`, or to a function of channels as `response`. With phases alone,
    all elements have one gain, and each panel sends its whole power.

    Attributes:
        power_db: P_A, the most that one panel sends, its noise included, over a user's noise.
        noise_db: σᵥ², the noise that each element adds before its gain, over a user's noise.
    """

    power_db: ArrayLike
    noise_db: ArrayLike = 0.0

    def settings(self, phases: Float[Array, "J N"], streams: int) -> Float[Array, "J N 2"]:
        """The phase, and the logarithm of an amplitude."""
        return jnp.stack([phases, jnp.zeros_like(phases)], axis=-1)

    def coefficients(self, settings: Float[Array, "J N 2"], incoming: Any) -> Array:
        """The logarithms' mean would change nothing, so it serves to leave some power unused."""
        logs = settings[..., 1]
        shape = jnp.exp(logs - jax.lax.stop_gradient(logs.max(axis=1, keepdims=True)))
        sent = jnp.sum(shape**2 * incoming, axis=1, keepdims=True)
        used = jnp.cos(logs.mean(axis=1, keepdims=True))
        gain = used * jnp.sqrt(from_db(self.power_db)) * jax.lax.rsqrt(safe_divisor(sent))
        return gain * shape * phasor(settings[..., 0])

    def noise_power(self) -> Array:
        """σᵥ² as a ratio."""
        return from_db(self.noise_db)

    def _as_shares(self) -> "Shares | None":
        is_changed = type(self).coefficients is not ActiveSurface.coefficients
        return (
            None if is_changed or self._overrides("apply") else Shares(self.power_db, self.noise_db)
        )

    def _checked(self, name: str) -> "ActiveSurface":
        fields = "power_db", "noise_db"
        return self.replace(**{n: _DECIBELS(f"{name}.{n}", getattr(self, n)) for n in fields})


class Shares(ActiveSurface):
    """The same, set by the amplitude x that each element sends, so that the limit is ‖x‖ ≤ 1."""

    def coefficients(self, settings: Float[Array, "J N 2"], incoming: Any) -> Array:
        gain = jnp.sqrt(from_db(self.power_db)) * jax.lax.rsqrt(safe_divisor(incoming))
        return gain * jax.lax.complex(settings[..., 0], settings[..., 1])

    def of(self, coefficients: Array, incoming: Any) -> Array:
        return coefficients * jnp.sqrt(incoming / from_db(self.power_db))

    def as_settings(self, x: Array, incoming: Any) -> Float[Array, "J N 2"]:
        """Those of an `ActiveSurface` with the same coefficients."""
        logs = jnp.log((power(x) + 1e-20) / safe_divisor(incoming)) / 2
        used = jnp.arccos(jnp.sqrt(jnp.clip(power(x).sum(axis=1, keepdims=True), 1e-12, 1 - 1e-6)))
        return jnp.stack([angle(x), logs - logs.mean(axis=1, keepdims=True) + used], axis=-1)


def shares_of(surface: Surface) -> Shares:
    """For alternating optimisation."""
    if not (shares := surface._as_shares()):
        raise InputError(
            "'wmmse' knows the power limit of an ActiveSurface, and not that of your own surface; "
            "use gradient ascent"
        )
    return shares
