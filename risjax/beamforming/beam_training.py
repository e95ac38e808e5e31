"""How the built-in schemes set analog beams and panel phases (section IV)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax.beamforming.assignment import assign_routes
from risjax.beamforming.codebooks import BestBeam, scan_panel, scan_station
from risjax.beamforming.gear import Gear, Task, task_of, with_a_chain_each
from risjax.beamforming.hierarchy import refine_panel, refine_station
from risjax.beamforming.pilots import pilot_noise
from risjax.channels.link import UNSERVED, Beams, Link
from risjax.checks.arrays import Key, Snr
from risjax.checks.calls import checked
from risjax.compute.algebra import angle, phasor, product, safe_divisor
from risjax.compute.cpu import materialized
from risjax.compute.programs import kernel
from risjax.radio.radio import Radio
from risjax.radio.ris import Ris
from risjax.radio.surfaces import surface_kinds


@checked()
def scan_beams(
    link: Link, radio: Radio, *, key: Key | None = None, snr_db: Snr | None = None
) -> Beams:
    """Beam training by exhaustive search, the paper's Algorithms 2 and 3.

    The first sub-array sweeps the base station's codebook, and then each RIS sweeps its own. Each
    user then gets the direct link or one RIS.

    Args:
        link: The channels of one drop, from `draw_link`.
        radio: The radio that the link was drawn with.
        key: A JAX random key for the measurement noise. It is needed only with `radio.pilots`.
        snr_db: P/N₀ in dB, which is likewise needed only with `radio.pilots`.

    Returns:
        The `Beams`.

    >>> square = [[0, 0], [10, 0], [10, 10], [0, 10]]
    >>> room, radio = rj.make_room(square, [[5, 5]], walls=[[[7, 3], [7, 7]]]), rj.Radio()
    >>> panels, users = rj.make_panels(room, [[8.7, 10]]), [[8.9, 5.7], [2.3, 4.4]]
    >>> link = rj.draw_link(jax.random.key(0), room, panels, users, radio)
    >>> rj.scan_beams(link, radio).routes.tolist()  # the shadowed user gets the panel
    [1, 0]
    """
    return scanned(key, with_a_chain_each(task_of(link, radio)), snr_db)


@checked()
def hierarchical_beams(
    link: Link, radio: Radio, *, key: Key | None = None, snr_db: Snr | None = None
) -> Beams:
    """Hierarchical beam training, with far fewer measurements than `scan_beams`.

    Each array tries one beam for each of its elements. Each user's best beam is then refined twice,
    among its eight neighbours at a third of the step before. It serves a RIS of any size.

    Args:
        link: The channels of one drop, from `draw_link`.
        radio: The radio that the link was drawn with.
        key: A JAX random key for the measurement noise. It is needed only with `radio.pilots`.
        snr_db: P/N₀ in dB, which is likewise needed only with `radio.pilots`.

    Returns:
        The `Beams`.
    """
    return refined(key, with_a_chain_each(task_of(link, radio)), snr_db)


@kernel()
def scanned(key: Any, task: Task, snr_db: Any) -> Beams:
    return train_beams(scan_station, scan_panel, key, task, snr_db)


@kernel()
def refined(key: Any, task: Task, snr_db: Any) -> Beams:
    return train_beams(refine_station, refine_panel, key, task, snr_db)


def train_beams(
    of_station: Callable[..., BestBeam],
    of_panel: Callable[..., BestBeam],
    key: Any,
    task: Task,
    snr_db: Any,
) -> Beams:
    """Search the base station's beams, then each panel's, and assign routes."""
    (straight, to_panel, from_panel), feeds, gear = (
        task.legs.first_antennas(),
        task.feeds,
        task.gear,
    )
    size, noise = gear.station.size, partial(pilot_noise, key, task.legs, gear.pilots, snr_db)
    direct = of_station(gear.station, straight[:, :size], noise())
    if not len(feeds.mask):
        return direct_only(task, direct)

    # While panel j is scanned, user k measures |leak + Σₙ h_k,j · exp(jσ) · incoming|².
    beam = phasor(feeds.pointing)[:, None] / math.sqrt(size)
    leak = product(beam[:, 0], straight[:, :size].T)
    lit = to_panel[..., :size]
    incoming = product(jax.lax.collapse(lit, 1, 3), beam.mT).reshape(lit.shape[:3])
    cascade = from_panel * (incoming * phasor(-feeds.arrival)[:, None])
    routes = jnp.arange(1, len(leak) + 1)
    best = jax.vmap(partial(of_panel, gear.panel))(
        leak, cascade, feeds.rightwards, jax.vmap(noise)(routes)
    )
    best = best._replace(phases=best.phases - feeds.arrival[:, None])
    best = _as_built(gear.ris, best, leak, cascade * phasor(feeds.arrival)[:, None])
    return _serve(task, direct, best)


@checked()
def coherent_beams(link: Link, radio: Radio) -> Beams:
    """Co-phase all elements with perfect CSI, which is the paper's "upper bound".

    It beats `scan_beams` on average, but not in every drop, since it ignores interference.

    Args:
        link: The channels of one drop, from `draw_link`.
        radio: The radio that the link was drawn with.

    Returns:
        The `Beams`.
    """
    return co_phased(with_a_chain_each(task_of(link, radio)))


@kernel()
def co_phased(task: Task) -> Beams:
    (straight, to_panel, from_panel), feeds, gear = (
        task.legs.first_antennas(),
        task.feeds,
        task.gear,
    )
    users, size = len(straight), gear.station.size
    own = straight.reshape(users, gear.station.chains, size)[jnp.arange(users), jnp.arange(users)]
    direct = BestBeam(jnp.abs(own).sum(axis=-1) ** 2 / size, -angle(own))
    beam = phasor(feeds.pointing) / math.sqrt(size)
    leak = jnp.sum(own[None] * beam[:, None], axis=-1)
    lit = to_panel[..., : users * size].reshape(*to_panel.shape[:-1], users, size)
    by_user = jnp.diagonal(lit, axis1=1, axis2=3).mT if task.legs.is_cascade else lit[:, 0]
    cascade = from_panel * jnp.sum(by_user * beam[:, None, None], axis=-1).mT
    gain = (jnp.abs(leak) + jnp.abs(cascade).sum(axis=-1)) ** 2
    best = BestBeam(gain, angle(leak)[..., None] - angle(cascade))
    return _serve(task, direct, _as_built(gear.ris, best, leak, cascade))


def _as_built(ris: Ris, best: BestBeam, leak: Array, cascade: Array) -> BestBeam:
    """Beams [J, K] with the gains that the real surface leaves them, for choosing the routes."""
    if ris.surface._is_ideal() or surface_kinds(ris.surface):  # which are trained as ideal ones
        return best

    def seen(phases: Array) -> Array:
        return ris.seen(ris.surface.settings(phases, 1), behind=False)

    built = jax.vmap(seen, 1, 1)(ris.set_for(best.phases))
    real, ideal = (jnp.abs(leak + jnp.sum(cascade * x, -1)) for x in (built, phasor(best.phases)))
    return best._replace(gain=best.gain * (real / safe_divisor(ideal)) ** 2)


def direct_only(task: Task, direct: BestBeam) -> Beams:
    routes = jnp.where(direct.gain > 0, 0, UNSERVED)
    off = jnp.zeros_like(task.feeds.mask)
    return _beams(task.gear, jnp.zeros_like(task.feeds.arrival), off, direct.phases, routes)


def _serve(task: Task, direct: BestBeam, bounced: BestBeam) -> Beams:
    """Assign routes by the gains direct [K] and bounced [J, K], and set their beams."""
    feeds = task.feeds
    routes = assign_routes(jnp.concatenate([direct.gain[None], bounced.gain * feeds.mask[:, None]]))
    uses = routes[None] == 1 + jnp.arange(len(feeds.mask))[:, None]  # [J, K]
    on, user = uses.any(axis=1), uses.argmax(axis=1)
    panel_phases = on[:, None] * bounced.phases[jnp.arange(len(uses)), user]
    pointing = jnp.sum(uses[..., None] * feeds.pointing[:, None], axis=0)
    analog = jnp.where(routes[:, None] > 0, pointing, direct.phases)
    return _beams(task.gear, panel_phases, on, analog, routes)


@materialized
def _beams(gear: Gear, phases: Array, panels_on: Array, analog: Array, routes: Array) -> Beams:
    """User k gets sub-array k, and the rest are off."""
    spare = (0, gear.station.chains - len(routes))
    analog, subarrays_on = jnp.pad(analog, (spare, (0, 0))), jnp.pad(routes != UNSERVED, spare)
    return Beams(gear.ris.set_for(phases), analog, panels_on, subarrays_on, routes)
