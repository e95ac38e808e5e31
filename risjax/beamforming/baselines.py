"""The baselines that set no RIS phase on purpose, and what schemes without geometry share."""

import math
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from risjax.beamforming.beam_training import (
    direct_only,
    has_its_arrays,
    link_fits_radio,
    uses_its_chains,
)
from risjax.beamforming.codebooks import scan_station
from risjax.beamforming.pilots import pilot_noise
from risjax.beamforming.signal_model import end_to_end
from risjax.channels.link import UNSERVED, Beams, Channels, Feeds, Link, first_antennas, own_feeds
from risjax.channels.radio import Radio
from risjax.channels.surfaces import as_if_passive, realisable, reflection_of
from risjax.checks import values
from risjax.checks.arrays import Key, Snr
from risjax.checks.calls import checked
from risjax.compute.algebra import power
from risjax.compute.programs import program


def _link_or_channels(name: str, value: Any) -> Link | Channels:
    return values.instance(name, value, Channels if isinstance(value, Channels) else Link)


AnyLink = Annotated[Link | Channels, _link_or_channels]


def as_link(link: Link | Channels, radio: Radio | None) -> tuple[Link, Radio]:
    """Plain channels get feeds that tell nothing, and without a radio a chain for each antenna."""
    channels = link.channels if isinstance(link, Link) else link
    panels, elements = len(channels.from_panel), channels.from_panel.shape[-1]
    arrays = (channels.direct.shape[-1], 1), (1, 1), (max(elements, 1), 1)
    radio = radio or Radio(
        subarrays=arrays[0], subarray_elements=arrays[1], panel_elements=arrays[2]
    )
    if isinstance(link, Link):
        return link, radio
    pointing = jnp.zeros((panels, math.prod(radio.subarray_elements)), jnp.float32)
    arrival, mask = jnp.zeros((panels, elements), jnp.float32), jnp.ones(panels, bool)
    return Link(channels, Feeds(pointing, arrival, ~mask, mask)), radio


def is_digital(radio: Radio) -> bool:
    """Whether each antenna has its own RF chain."""
    return math.prod(radio.subarray_elements) == 1


def can_be_served(link: Link | Channels, radio: Radio | None, **_: Any) -> None:
    """For `checked`. A fully digital base station uses every chain, for any number of users."""
    link, radio = as_link(link, radio)
    for check in [has_its_arrays] if is_digital(radio) else [link_fits_radio, uses_its_chains]:
        check(link, radio)


def strongest_routes(channels: Channels, panels_on: Array) -> Int[Array, " K"]:
    """For a scheme that assigns none: each user's strongest with ideal phases, as a label."""
    channels = first_antennas(channels)
    through = jnp.sum(jnp.abs(channels.from_panel) * _norm(own_feeds(channels)), axis=-1)
    reach = jnp.concatenate([_norm(channels.direct)[None], through * panels_on[:, None]])
    return jnp.where(reach.any(axis=0), reach.argmax(axis=0), UNSERVED)


def _norm(rows: Array) -> Array:
    return jnp.sqrt(power(rows).sum(axis=-1))


@checked(can_be_served)
@program()
def random_phase_beams(
    key: Key, link: AnyLink, radio: Radio | None = None, *, snr_db: Snr | None = None
) -> Beams:
    """The baseline with uniformly random RIS phases, in which only the base station scans.

    A fully digital base station has nothing to scan, and uses every chain.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        link: The channels of one drop, as a `Link` or as plain `Channels`.
        radio: The radio that the link was drawn with; by default a fully digital one.
        snr_db: P/N₀ in dB, which is needed only with `radio.pilots`.

    Returns:
        The `Beams`.
    """
    link, radio = as_link(link, radio)
    channels, mask = first_antennas(link.channels), link.feeds.mask
    phases = jax.random.uniform(key, link.feeds.arrival.shape, jnp.float32, maxval=2 * jnp.pi)
    phases = realisable(radio, phases)
    seen = end_to_end(channels, phases, mask, reflection_of(as_if_passive(radio).response, phases))
    return _station_alone(link, seen, radio, key, snr_db)._replace(
        panel_phases=phases, panels_on=mask
    )


@checked(can_be_served)
@program()
def no_ris_beams(
    link: AnyLink, radio: Radio | None = None, *, key: Key | None = None, snr_db: Snr | None = None
) -> Beams:
    """The baseline without a RIS. Every panel is off, and the base station scans.

    A fully digital base station has nothing to scan, and uses every chain.

    Args:
        link: The channels of one drop, as a `Link` or as plain `Channels`.
        radio: The radio that the link was drawn with; by default a fully digital one.
        key: A JAX random key for the measurement noise. It is needed only with `radio.pilots`.
        snr_db: P/N₀ in dB, which is likewise needed only with `radio.pilots`.

    Returns:
        The `Beams`.
    """
    link, radio = as_link(link, radio)
    return _station_alone(link, first_antennas(link.channels).direct, radio, key, snr_db)


def _station_alone(link: Link, seen: Array, radio: Radio, key: Any, snr_db: Any) -> Beams:
    """Its beams for the channels [K, A] that it has `seen`."""
    if is_digital(radio):
        off, on = jnp.zeros_like(link.feeds.mask), jnp.ones(radio.chains, bool)
        analog = jnp.zeros((radio.chains, 1), link.feeds.arrival.dtype)
        return Beams(
            0 * link.feeds.arrival, analog, off, on, jnp.where(seen.any(axis=1), 0, UNSERVED)
        )
    receivers = pilot_noise(key, first_antennas(link.channels), radio, snr_db)
    best = scan_station(radio, seen[:, : math.prod(radio.subarray_elements)], receivers)
    return direct_only(link, radio, best)
