"""The one step from paths to gains and SNRs, for budgets, maps and placement. Powers add."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax.budget.ris_gain import Feed, Light, seen_from, through
from risjax.channels.free_space import friis
from risjax.channels.paths import Paths
from risjax.channels.radio import Radio
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import map_batches
from risjax.geometry.plane import length

_PAIRS_A_BATCH = 2**20  # of a user and a place on the panel


def added(paths: Paths, radio: Radio | None = None) -> Array:
    """[links] the amplitude of all paths' powers together; with a `radio`, after free space."""
    sizes = jnp.abs(paths.gain) * paths.mask
    sizes *= 1 if radio is None else friis(radio, length(paths.leg))
    if sizes.shape[-1] == 1:
        return sizes[..., 0]
    largest = jax.lax.stop_gradient(
        safe_divisor(sizes.max(axis=-1))
    )  # or faint squares would vanish
    return largest * length(sizes / largest[..., None])


def reflected(
    radio: Radio, shine: Callable[[Feed], Light], facing: Array, feed: Paths, onward: Paths
) -> Float[Array, " K"]:
    """The amplitude through one panel with ideal phases, aimed along both hops' straight lines."""
    elements = jnp.array(radio.panel_elements, jnp.float32)
    shade = None if feed.shade is None else jnp.abs(feed.shade)
    light = shine(Feed(radio, feed.leg[0], facing, elements, shade))

    def reach(leg: Float[Array, " 3"]) -> Array:
        return through(radio, light, seen_from(jnp.zeros(3), facing, leg[None]))[0]

    gains = [jnp.abs(hop.gain[..., 0]) * hop.mask[..., 0] for hop in (feed, onward)]
    batch = max(1, _PAIRS_A_BATCH // light.amplitude.size)
    return gains[0] * gains[1] * map_batches(reach, onward.leg[:, 0], batch)


def or_scattered(radio: Radio, paths: Paths) -> Paths:
    """A link with no path gets the mean power of the strongest of its Q Rayleigh paths."""
    share = sum(1 / (n * radio.nlos_paths) for n in range(1, radio.nlos_paths + 1))
    straight = jnp.arange(paths.mask.shape[-1]).reshape((1,) * paths.scattered.ndim + (-1,)) == 0
    dark = straight & ~paths.mask.any(axis=-1, keepdims=True)
    gain = jnp.where(dark, paths.scattered[..., None] * math.sqrt(share), paths.gain)
    return paths._replace(gain=gain, mask=paths.mask | dark)


def direct_snr_db(radio: Radio, path_gain_db: Array) -> Array:
    """The SNR when one sub-array points the whole power along a path."""
    return _snr_db(radio, path_gain_db + 10 * math.log10(math.prod(radio.subarray_elements)))


def reflected_snr_db(radio: Radio, beam_gain_db: Array) -> Array:
    """The SNR through a panel, from a gain that holds the sub-array's.

    Rounded phases lose 3.9 dB at one bit and 0.9 at two.
    """
    kept = 1.0 if radio.phase_bits is None else np.sinc(2.0**-radio.phase_bits)
    return _snr_db(radio, beam_gain_db + 20 * math.log10(kept))


def _snr_db(radio: Radio, gain_db: Array) -> Array:
    return gain_db + radio.snr_db + radio.station_gain_dbi + radio.user_gain_dbi
