"""The one step from paths to gains and SNRs, for budgets, maps and placement. Powers add."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.budget.ris_gain import Feed, Light, through
from risjax.channels.arrays import PlanarArray, seen_from
from risjax.channels.each import is_fixed
from risjax.channels.free_space import friis
from risjax.channels.paths import Hops, Paths, own_columns
from risjax.channels.plates import plate_waves
from risjax.channels.propagation import model_of, paths_from
from risjax.channels.radio import Radio
from risjax.channels.surfaces import steering_loss_db
from risjax.channels.traced import BUDGET_PATHS
from risjax.channels.weighing import with_patterns
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import map_batches
from risjax.geometry.plane import length, unit
from risjax.geometry.room import Panels, Room, no_panels
from risjax.tracing.polarization import Ends, Heading, match

_PAIRS_A_BATCH = 2**20  # of a user and a place on the panel


def needs_paths(radio: Radio) -> bool:
    """Whether its powers follow only from its paths, and not from the raster or the tiles."""
    return bool(radio.propagation) or not model_of(radio)._has_fast_map


def direct_paths(room: Room, station: Array, users: Array, radio: Radio) -> Paths:
    """[K] from one base station [3], with the antennas' patterns."""
    radio, panels = radio.replace(max_paths=radio.max_paths or BUDGET_PATHS), no_panels()
    hops = paths_from(room, station, panels, users, radio, powers=True)
    return with_patterns(radio, panels, hops).direct


def ris_paths(room: Room, station: Array, panels: Panels, users: Array, radio: Radio) -> Hops:
    """The same for the feed and onward hops. A RIS is aimed along straight lines."""
    radio = radio.replace(reflections=0)
    hops = paths_from(room, station, panels, users, radio, powers=True)
    return with_patterns(radio, panels, hops)


def along_lines(
    ends: tuple[PlanarArray, PlanarArray], both: Ends, legs: Float[Array, "... 3"]
) -> Any:
    """The amplitude that two ends' patterns and polarisations leave of straight lines."""
    (start, end), gain = ends, match(*both, Heading.of(legs))
    return abs(gain * start.pattern(unit(legs)) * end.pattern(-unit(legs)))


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
    """The amplitude through one panel, along both hops' straight lines. A RIS has ideal phases."""
    feed, elements = own_columns(radio, feed), jnp.array(radio.panel_elements, jnp.float32)
    gains = jnp.abs(feed.gain[0] * onward.gain[:, 0])
    shade = None if feed.shade is None else jnp.abs(feed.shade)
    if is_fixed(radio):
        legs = jnp.broadcast_arrays(-feed.leg[:1], onward.leg[:, 0])
        source, targets = (seen_from(radio, facing, x) for x in legs)
        return gains * jnp.abs(plate_waves(radio, source, targets, shade))
    light = shine(Feed(radio, feed.leg[0], facing, elements, shade))

    def reach(leg: Float[Array, " 3"]) -> Array:
        return through(radio, light, seen_from(radio, facing, leg[None]))[0]

    batch = max(1, _PAIRS_A_BATCH // light.amplitude.size)
    return gains * map_batches(reach, onward.leg[:, 0], batch)


def antenna_gain_db(radio: Radio) -> Any:
    """Of both ends beyond their patterns, with the beam of one sub-array."""
    beam_db = 10 * math.log10(math.prod(radio.subarray_elements))
    return beam_db + radio.station_gain_dbi + radio.user_gain_dbi


def direct_snr_db(radio: Radio, path_gain_db: Array) -> Array:
    """The SNR when one sub-array points the whole power along a path."""
    return path_gain_db + radio.snr_db + antenna_gain_db(radio)


def reflected_snr_db(radio: Radio, beam_gain_db: Array) -> Array:
    """The SNR through a panel, from a gain that holds the sub-array's if it is a RIS."""
    if is_fixed(radio):
        return direct_snr_db(radio, beam_gain_db)
    ends_db = radio.station_gain_dbi + radio.user_gain_dbi
    return beam_gain_db - steering_loss_db(radio) + radio.snr_db + ends_db
