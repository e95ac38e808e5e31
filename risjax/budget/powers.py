"""The one step from paths to gains and SNRs, for budgets, maps and placement."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.budget.ris_gain import Feed, Light, is_even, through
from risjax.channels.arrays import panel_array, seen_from
from risjax.channels.floors.ground import Ground
from risjax.channels.free_space import friis
from risjax.channels.one_beam import grid_lobe, in_one_beam, off_path, station_lobe
from risjax.channels.paths import Paths, own_columns
from risjax.channels.plates import plate_waves
from risjax.channels.powers import at_panel
from risjax.channels.sites import Sites
from risjax.compute.algebra import angle, phasor, safe_divisor
from risjax.compute.batching import map_batches
from risjax.radio.builds import PanelBuild, StationBuild, UserBuild
from risjax.radio.ris import Ris

_PAIRS_A_BATCH = 2**20  # of a user and a place on the panel


def feed_of(
    ends: Sites | Ground, build: PanelBuild, facing: Array, elements: Array, paths: Paths
) -> Feed:
    """Along the strongest of one panel's paths, with those that neither array tells from it.

    A plate or a reflector takes the straight line, as it does in a channel.
    """
    station, spectrum, shade = ends.station, ends.spectrum, paths.shade
    sizes = None if shade is None else jnp.abs(shade)
    feed = Feed(station, build, spectrum, paths.leg[0], facing, elements, sizes, abs(paths.gain[0]))
    if build.is_fixed or len(paths.gain) == 1:
        return feed
    fields = paths.gain * friis(spectrum, paths.length) * at_panel(build, facing, paths.arrival)
    if shade is not None:
        fields = fields.at[0].multiply(jnp.abs(shade).mean() * phasor(angle(shade.sum())))
    panel, best = panel_array(build, spectrum, facing), jnp.argmax(jnp.abs(fields))

    def lobes(aim: Array) -> Array:
        sent = station_lobe(station, spectrum, off_path(paths.departure, aim))
        return sent * grid_lobe(panel, elements, spectrum.wavelength, off_path(paths.arrival, aim))

    together = in_one_beam(spectrum, paths, fields, lobes) / safe_divisor(jnp.abs(fields[best]))
    # The other paths end at the centre, which does not stand for a panel that a shadow divides.
    gain = jnp.abs(paths.gain[best]) * jnp.where(is_even(sizes), together, 1)
    sizes = None if sizes is None else jnp.where(best == 0, sizes, 1)
    mirror = None if paths.mirror is None else paths.mirror[best]
    return feed._replace(leg=paths.leg[best], shade=sizes, gain=gain, mirror=mirror)


def own_feed(sites: Sites, build: PanelBuild, facing: Array, paths: Paths) -> Feed:
    elements = jnp.array(build.elements, jnp.float32)
    return feed_of(sites, build, facing, elements, own_columns(build, paths))


def reflected(
    sites: Sites,
    build: PanelBuild,
    shine: Callable[[Feed], Light],
    facing: Array,
    feed: Paths,
    onward: Paths,
) -> Float[Array, " K"]:
    """The amplitude through one panel, along the first `onward` paths. A RIS has ideal phases."""
    fed, gains = own_feed(sites, build, facing, feed), jnp.abs(onward.gain[:, 0])
    if build.is_fixed:
        legs = jnp.broadcast_arrays(-fed.leg[None], onward.leg[:, 0])
        source, targets = (seen_from(build, facing, x) for x in legs)
        waves = plate_waves(build, sites.spectrum, source, targets, fed.shade)
        return fed.gain * gains * jnp.abs(waves)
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
    """The SNR when one sub-array's beam has the whole power."""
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
