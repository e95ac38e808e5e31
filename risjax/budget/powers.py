"""The one step from paths to gains and SNRs, for budgets, maps and placement. Powers add."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.budget.ris_gain import Feed, Light, seen_from, through
from risjax.channels.free_space import friis
from risjax.channels.paths import Hops, Paths
from risjax.channels.propagation import model_of, paths_from
from risjax.channels.radio import Radio
from risjax.channels.surfaces import steering_loss_db
from risjax.channels.synthesis import has_patterns, with_patterns
from risjax.channels.traced import BUDGET_PATHS
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import map_batches
from risjax.geometry.plane import length
from risjax.geometry.room import Panels, Room, no_panels

_PAIRS_A_BATCH = 2**20  # of a user and a place on the panel


def needs_paths(radio: Radio) -> bool:
    """Whether its powers follow only from its paths, and not from the raster or the tiles."""
    return bool(radio.propagation) or has_patterns(radio) or not model_of(radio)._has_fast_map


def direct_paths(room: Room, station: Array, users: Array, radio: Radio) -> Paths:
    """[K] from one base station [3], with the antennas' patterns."""
    radio, panels = radio.replace(max_paths=radio.max_paths or BUDGET_PATHS), no_panels()
    return with_patterns(radio, panels, paths_from(room, station, panels, users, radio)).direct


def ris_paths(room: Room, station: Array, panels: Panels, users: Array, radio: Radio) -> Hops:
    """The same for the feed and onward hops. A RIS is aimed along straight lines."""
    radio = radio.replace(reflections=0)
    return with_patterns(radio, panels, paths_from(room, station, panels, users, radio))


def added(paths: Paths, radio: Radio | None = None) -> Array:
    """[links] the amplitude of all paths' powers together; with a `radio`, after free space."""
    sizes = jnp.abs(paths.gain)
    sizes *= 1 if radio is None else friis(radio, paths.length)
    if sizes.shape[-1] == 1:
        return sizes[..., 0]
    largest = jax.lax.stop_gradient(safe_divisor(sizes.max(axis=-1)))
    return largest * length(sizes / largest[..., None])  # or faint squares would vanish


def reflected(
    radio: Radio, shine: Callable[[Feed], Light], facing: Array, feed: Paths, onward: Paths
) -> Float[Array, " K"]:
    """The amplitude through one panel with ideal phases, aimed along both hops' straight lines."""
    elements = jnp.array(radio.panel_elements, jnp.float32)
    shade = None if feed.shade is None else jnp.abs(feed.shade)
    light = shine(Feed(radio, feed.leg[0], facing, elements, shade))

    def reach(leg: Float[Array, " 3"]) -> Array:
        return through(radio, light, seen_from(jnp.zeros(3), facing, leg[None]))[0]

    gains = [jnp.abs(hop.gain[..., 0]) for hop in (feed, onward)]
    batch = max(1, _PAIRS_A_BATCH // light.amplitude.size)
    return gains[0] * gains[1] * map_batches(reach, onward.leg[:, 0], batch)


def direct_snr_db(radio: Radio, path_gain_db: Array) -> Array:
    """The SNR when one sub-array points the whole power along a path."""
    return _snr_db(radio, path_gain_db + 10 * math.log10(math.prod(radio.subarray_elements)))


def reflected_snr_db(radio: Radio, beam_gain_db: Array) -> Array:
    """The SNR through a panel, from a gain that holds the sub-array's."""
    return _snr_db(radio, beam_gain_db - steering_loss_db(radio))


def _snr_db(radio: Radio, gain_db: Array) -> Array:
    return gain_db + radio.snr_db + radio.station_gain_dbi + radio.user_gain_dbi
