"""From channels and beams to a precoder and its rates, through any kind of surface."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.beamforming.signal_model import Effective, effective, rates_from, with_antennas
from risjax.channels.active import ActiveSurface
from risjax.channels.link import Beams, Channels, require_fit, with_phases_alone
from risjax.channels.surfaces import General
from risjax.compute import loops
from risjax.compute.algebra import from_db, phasor, power, product, safe_divisor
from risjax.compute.whitening import whitening

_AMPLIFIER_ROUNDS = 3


def precoded(
    channels: Channels, beams: Beams, action: Any, snr_db: ArrayLike, precode: Callable[..., Array]
) -> tuple[Array, Float[Array, " K"]]:
    """F_D = `precode(W)` and the users' rates, for the `action_of` a surface.

    An amplifier's gain depends on the precoder, and that on the gain, so they take a few turns. The
    gain is set last, so that the surface keeps to its power exactly.
    """

    def turn(w: Array, _: None) -> tuple[Array, Array]:
        return heard(channels, beams, action, snr_db, precoder := precode(w)), precoder

    w = heard(channels, beams, action, snr_db)
    if not isinstance(action, ActiveSurface):
        return (precoder := precode(w)), rates_from(w, precoder, snr_db)
    w, precoders = loops.scan(turn, w, length=_AMPLIFIER_ROUNDS)
    return precoders[-1], rates_from(w, precoders[-1], snr_db)


def heard(
    channels: Any, beams: Beams, action: Any, snr_db: ArrayLike, precoder: Array | None = None
) -> Effective:
    """The effective channel, in white noise of unit power: an amplifier's is whitened with it."""
    if not isinstance(action, General):
        return effective(channels, beams, action)
    settings, rows = action._settings(beams.panel_phases, channels), channels.from_panel
    rows = rows[:, :, None] if rows.ndim == 3 else rows
    onward = action._onward(settings, rows, incoming(channels, beams, action, snr_db, precoder))
    through = channels._replace(from_panel=onward.reshape(channels.from_panel.shape))
    w = effective(through, with_phases_alone(beams), jnp.ones(settings.shape[:2], onward.dtype))
    if not isinstance(action, ActiveSurface):
        return w
    onward *= beams.panels_on[:, None, None, None] * jnp.sqrt(from_db(action.noise_db))
    noise = jax.lax.collapse(jnp.moveaxis(onward, 0, 2), 2)  # [K, R, J·N]
    return product(jax.vmap(whitening)(noise).matrix, with_antennas(w)).reshape(w.shape)


def incoming(
    channels: Channels, beams: Beams, surface: General, snr_db: ArrayLike, precoder: Array | None
) -> Array | None:
    """[J, N] the power at each element of an amplifier. Without F_D, all chains send alike."""
    if not isinstance(surface, ActiveSurface):
        return None
    (chains, size), users = beams.analog_phases.shape, len(beams.routes)
    analog = beams.subarrays_on[:, None] * phasor(beams.analog_phases) / size**0.5
    feeds = channels.to_panel.reshape(*channels.to_panel.shape[:2], chains, size)
    feeds = jnp.sum(feeds * analog[None, None], axis=-1) * jnp.sqrt(from_db(snr_db))  # G F_A
    if precoder is None:
        return power(feeds).sum(axis=-1) / safe_divisor(jnp.sum(beams.subarrays_on != 0))
    return power(product(feeds, precoder[None])).sum(axis=-1) / users


def require_beams(channels: Channels, beams: Beams, surface: Any) -> None:
    """`require_fit`, where a `General` surface may have further settings."""
    require_fit(channels, with_phases_alone(beams) if isinstance(surface, General) else beams)
