"""The baselines that set no RIS phase on purpose, and what schemes without geometry share."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Int

from risjax.beamforming.beam_training import direct_only
from risjax.beamforming.codebooks import scan_station
from risjax.beamforming.gear import AnyLink, Task, task_of, with_any_chains
from risjax.beamforming.pilots import pilot_noise
from risjax.beamforming.signal_model import end_to_end, laid_out, onward
from risjax.channels.legs import Legs
from risjax.channels.link import UNSERVED, Beams
from risjax.checks.arrays import Key, Snr
from risjax.checks.calls import checked
from risjax.compute.algebra import power
from risjax.compute.programs import kernel
from risjax.radio.radio import Radio
from risjax.radio.surfaces import Surface, surface_kinds


def strongest_routes(legs: Legs, panels_on: Array) -> Int[Array, " K"]:
    """For a scheme that assigns none: each user's strongest with ideal phases, as a label."""
    direct, to_panel, from_panel = legs.first_antennas()
    through = jnp.sum(jnp.abs(from_panel) * _norm(to_panel), axis=-1)
    if legs.between is not None:  # a wave over two panels counts for the last
        feeds = _norm(to_panel[:, 0]) * panels_on[:, None]
        relayed = jnp.sum(jnp.abs(legs.between[0]) * feeds[None, :, None], axis=(1, 3))
        through += jnp.sum(jnp.abs(from_panel) * relayed[:, None], axis=-1)
    reach = jnp.concatenate([_norm(direct)[None], through * panels_on[:, None]])
    return jnp.where(reach.any(axis=0), reach.argmax(axis=0), UNSERVED)


def _norm(rows: Array) -> Array:
    return jnp.sqrt(power(rows).sum(axis=-1))


@checked()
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
    return with_random_phases(key, with_any_chains(task_of(link, radio)), snr_db)


@checked()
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
    return without_panels(key, with_any_chains(task_of(link, radio)), snr_db)


@kernel()
def with_random_phases(key: Any, task: Task, snr_db: Any) -> Beams:
    """The base station scans with any amplifier bypassed."""
    ris, mask, laid = task.gear.ris, task.feeds.mask, laid_out(task.legs)
    phases = jax.random.uniform(key, task.feeds.arrival.shape, jnp.float32, maxval=2 * jnp.pi)
    phases, surface = (
        ris.settled(phases, 1),
        Surface() if surface_kinds(ris.surface) else ris.surface,
    )
    coefficients = surface.coefficients(surface.settings(phases, 1), None)
    seen = end_to_end(laid, onward(laid, surface, coefficients, mask)).whole()[0, :, 0]
    return _station_alone(key, task, seen, snr_db)._replace(panel_phases=phases, panels_on=mask)


@kernel()
def without_panels(key: Any, task: Task, snr_db: Any) -> Beams:
    return _station_alone(key, task, task.legs.first_antennas()[0], snr_db)


def _station_alone(key: Any, task: Task, seen: Complex[Array, "K A"], snr_db: Any) -> Beams:
    """Its beams for the channels that it has `seen`."""
    station, feeds = task.gear.station, task.feeds
    if station.is_digital:
        off, on = jnp.zeros_like(feeds.mask), jnp.ones(station.chains, bool)
        analog = jnp.zeros((station.chains, 1), feeds.arrival.dtype)
        return Beams(0 * feeds.arrival, analog, off, on, jnp.where(seen.any(axis=1), 0, UNSERVED))
    receivers = pilot_noise(key, task.legs, task.gear.pilots, snr_db)
    return direct_only(task, scan_station(station, seen[:, : station.size], receivers))
