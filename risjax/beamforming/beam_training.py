"""How the built-in schemes set analog beams and panel phases (section IV)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax import limits
from risjax.beamforming.assignment import assign_routes
from risjax.beamforming.codebooks import BestBeam, scan_panel, scan_station
from risjax.beamforming.hierarchy import refine_panel, refine_station
from risjax.beamforming.pilots import pilot_noise
from risjax.channels.each import common_grid, for_schemes
from risjax.channels.link import UNSERVED, Beams, Link, first_antennas, is_cascaded, own_feeds
from risjax.channels.radio import Radio, require_chains
from risjax.channels.surfaces import as_if_passive, reflection_of, set_for
from risjax.checks.arrays import Key, Snr
from risjax.checks.calls import checked
from risjax.compute.algebra import angle, phasor, product, safe_divisor
from risjax.compute.batching import materialized
from risjax.compute.programs import program
from risjax.errors import InputError, remark, require_range


def link_fits_radio(link: Link, radio: Radio, **_: Any) -> None:
    """For `checked`: the radio has the arrays that the link was drawn for, and a chain a user."""
    has_its_arrays(link, radio)
    require_chains(radio.replace(scheduler=None), len(link.channels.direct))


def has_its_arrays(link: Link, radio: Radio) -> None:
    antennas, (panels, elements) = link.channels.direct.shape[-1], link.feeds.arrival.shape
    size = math.prod(radio.subarray_elements)
    for what, drawn, given in [
        ("antennas", antennas, radio.chains * size),
        ("antennas in a sub-array", link.feeds.pointing.shape[1], size),
        ("elements in a RIS panel", elements, math.prod(common_grid(radio, panels))),
    ]:
        if drawn != given and (panels or what == "antennas"):
            raise InputError(
                f"the link has {drawn} {what}, but the radio has {given}; "
                "give the radio that the link was drawn with"
            )
    require_range("the number of users", len(link.channels.direct), 1, limits.USERS)


def uses_its_chains(link: Link, radio: Radio, **_: Any) -> None:
    """For `checked`."""
    remark_on_idle_chains(radio, len(link.channels.direct))


def remark_on_idle_chains(radio: Radio, users: int) -> None:
    """If half of them or more are. The paper's own two sub-arrays were not chosen, and get none."""
    is_chosen = radio.chains > Radio().chains or math.prod(radio.subarray_elements) == 1
    if 2 * users <= radio.chains and is_chosen:
        remark(
            f"the schemes switch on one RF chain for each user, so {radio.chains - users} of the "
            f"{radio.chains} are idle, with their antennas; this is no fully digital baseline, "
            "but the scheme 'wmmse' uses them all"
        )


@checked(link_fits_radio, uses_its_chains)
@program()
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
    return train_beams(scan_station, scan_panel, link, radio, key, snr_db)


@checked(link_fits_radio, uses_its_chains)
@program()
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
    return train_beams(refine_station, refine_panel, link, radio, key, snr_db)


def train_beams(
    of_station: Callable[..., BestBeam],
    of_panel: Callable[..., BestBeam],
    link: Link,
    radio: Radio,
    key: Any,
    snr_db: Any,
) -> Beams:
    """Search the base station's beams, then each panel's, and assign routes."""
    channels, feeds = first_antennas(link.channels), link.feeds
    radio = as_if_passive(for_schemes(radio, len(feeds.mask)))
    size = math.prod(radio.subarray_elements)
    noise = partial(pilot_noise, key, channels, radio, snr_db)
    direct = of_station(radio, channels.direct[:, :size], noise())
    if not len(feeds.mask):
        return direct_only(link, radio, direct)
    # While panel j is scanned, user k measures |leak + Σₙ h_k,j · exp(jσ) · incoming|².
    beam = phasor(feeds.pointing)[:, None] / math.sqrt(size)
    leak = product(beam[:, 0], channels.direct[:, :size].T)
    lit = own_feeds(channels)[..., :size]
    incoming = product(jax.lax.collapse(lit, 1, 3), beam.mT).reshape(lit.shape[:3])
    cascade = channels.from_panel * (incoming * phasor(-feeds.arrival)[:, None])
    routes = jnp.arange(1, len(leak) + 1)
    best = jax.vmap(partial(of_panel, radio))(
        leak, cascade, feeds.rightwards, jax.vmap(noise)(routes)
    )
    best = best._replace(phases=best.phases - feeds.arrival[:, None])
    best = _as_built(radio, best, leak, cascade * phasor(feeds.arrival)[:, None])
    return _serve(link, radio, direct, best)


@checked(link_fits_radio, uses_its_chains)
@program()
def coherent_beams(link: Link, radio: Radio) -> Beams:
    """Co-phase all elements with perfect CSI, which is the paper's "upper bound".

    It beats `scan_beams` on average, but not in every drop, since it ignores interference.

    Args:
        link: The channels of one drop, from `draw_link`.
        radio: The radio that the link was drawn with.

    Returns:
        The `Beams`.
    """
    return co_phased(link, radio)


@program()
def co_phased(link: Link, radio: Radio) -> Beams:
    channels, feeds, radio = first_antennas(link.channels), link.feeds, as_if_passive(radio)
    users, size = len(channels.direct), math.prod(radio.subarray_elements)
    own = channels.direct.reshape(users, radio.chains, size)[jnp.arange(users), jnp.arange(users)]
    direct = BestBeam(jnp.abs(own).sum(axis=-1) ** 2 / size, -angle(own))
    beam = phasor(feeds.pointing) / math.sqrt(size)
    leak = jnp.sum(own[None] * beam[:, None], axis=-1)
    lit = channels.to_panel[..., : users * size].reshape(*channels.to_panel.shape[:-1], users, size)
    by_user = jnp.diagonal(lit, axis1=1, axis2=3).mT if is_cascaded(channels) else lit
    cascade = channels.from_panel * jnp.sum(by_user * beam[:, None, None], axis=-1).mT
    gain = (jnp.abs(leak) + jnp.abs(cascade).sum(axis=-1)) ** 2
    best = BestBeam(gain, angle(leak)[..., None] - angle(cascade))
    return _serve(link, radio, direct, _as_built(radio, best, leak, cascade))


def _as_built(radio: Radio, best: BestBeam, leak: Array, cascade: Array) -> BestBeam:
    """Beams [J, K] with the gains that the real surface leaves them, for choosing the routes."""
    if radio.response is None:
        return best
    built = jax.vmap(partial(reflection_of, radio.response), 1, 1)(set_for(radio, best.phases))
    real, ideal = (jnp.abs(leak + jnp.sum(cascade * x, -1)) for x in (built, phasor(best.phases)))
    return best._replace(gain=best.gain * (real / safe_divisor(ideal)) ** 2)


def direct_only(link: Link, radio: Radio, direct: BestBeam) -> Beams:
    routes = jnp.where(direct.gain > 0, 0, UNSERVED)
    off = jnp.zeros_like(link.feeds.mask)
    return _beams(radio, jnp.zeros_like(link.feeds.arrival), off, direct.phases, routes)


def _serve(link: Link, radio: Radio, direct: BestBeam, bounced: BestBeam) -> Beams:
    """Assign routes by the gains direct [K] and bounced [J, K], and set their beams."""
    feeds = link.feeds
    routes = assign_routes(jnp.concatenate([direct.gain[None], bounced.gain * feeds.mask[:, None]]))
    uses = routes[None] == 1 + jnp.arange(len(feeds.mask))[:, None]  # [J, K]
    on, user = uses.any(axis=1), uses.argmax(axis=1)
    panel_phases = on[:, None] * bounced.phases[jnp.arange(len(uses)), user]
    pointing = jnp.sum(uses[..., None] * feeds.pointing[:, None], axis=0)
    analog = jnp.where(routes[:, None] > 0, pointing, direct.phases)
    return _beams(radio, panel_phases, on, analog, routes)


@materialized
def _beams(radio: Radio, phases: Array, panels_on: Array, analog: Array, routes: Array) -> Beams:
    """User k gets sub-array k, and the rest are off."""
    spare = (0, radio.chains - len(routes))
    analog, subarrays_on = jnp.pad(analog, (spare, (0, 0))), jnp.pad(routes != UNSERVED, spare)
    return Beams(set_for(radio, phases), analog, panels_on, subarrays_on, routes)
