"""The one step from paths to gains and SNRs, for budgets, maps and placement. Powers add."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.budget.ris_gain import Feed, Light, through
from risjax.channels.arrays import seen_from
from risjax.channels.floors.ground import Ground
from risjax.channels.paths import Paths, own_columns
from risjax.channels.plates import plate_waves
from risjax.channels.sites import Sites
from risjax.compute.batching import map_batches
from risjax.radio.builds import PanelBuild, StationBuild, UserBuild
from risjax.radio.ris import Ris

_PAIRS_A_BATCH = 2**20  # of a user and a place on the panel


def reflected(
    sites: Sites,
    build: PanelBuild,
    shine: Callable[[Feed], Light],
    facing: Array,
    feed: Paths,
    onward: Paths,
) -> Float[Array, " K"]:
    """The amplitude through one panel, along both hops' straight lines. A RIS has ideal phases."""
    feed, elements = own_columns(build, feed), jnp.array(build.elements, jnp.float32)
    gains = jnp.abs(feed.gain[0] * onward.gain[:, 0])
    shade = None if feed.shade is None else jnp.abs(feed.shade)
    if build.is_fixed:
        legs = jnp.broadcast_arrays(-feed.leg[:1], onward.leg[:, 0])
        source, targets = (seen_from(build, facing, x) for x in legs)
        return gains * jnp.abs(plate_waves(build, sites.spectrum, source, targets, shade))

    fed = Feed(sites.station, build, sites.spectrum, feed.leg[0], facing, elements, shade)
    light = shine(fed)

    def reach(leg: Float[Array, " 3"]) -> Array:
        target = seen_from(build, facing, leg[None])
        if sites.two_sided:
            target = target._replace(ahead=jnp.abs(target.ahead))
        return through(fed, light, target)[0]

    batch = max(1, _PAIRS_A_BATCH // light.amplitude.size)
    return gains * map_batches(reach, onward.leg[:, 0], batch)


def antenna_gain_db(station: StationBuild, user: UserBuild) -> Any:
    """Of both ends beyond their patterns, with the beam of one sub-array."""
    return 10 * math.log10(station.size) + station.gain_dbi + user.gain_dbi


def direct_snr_db(ends: Sites | Ground, path_gain_db: Any) -> Array:
    """The SNR when one sub-array points the whole power along a path."""
    return path_gain_db + ends.spectrum.snr_db + antenna_gain_db(ends.station, ends.user)


def reflected_snr_db(ends: Sites | Ground, panel: PanelBuild, gain_db: Any, loss_db: Any) -> Array:
    """The SNR through a panel. A RIS's gain holds the sub-array's, and it has a steering loss."""
    if panel.is_fixed:
        return direct_snr_db(ends, gain_db)
    return gain_db - loss_db + ends.spectrum.snr_db + ends.station.gain_dbi + ends.user.gain_dbi


def steering_losses_db(ris: Ris, panel: PanelBuild) -> list[Any]:
    """In front of a panel, and behind it if it transmits. Nothing steers a plate."""
    if panel.is_fixed:
        return [0.0]
    sides = (False, True) if ris.surface.transmits else (False,)
    return [ris.steering_loss_db(panel.elements, behind) for behind in sides]
