"""Several base stations on one band: who is served by which, and what the others add.

Each serves its own users as if it were alone, with its whole power. None knows the others' beams.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from risjax.beamforming.assignment import assign, first_best
from risjax.beamforming.pilots import estimate_of
from risjax.beamforming.schemes import Scheme
from risjax.beamforming.signal_model import effective, received_powers, shannon_rate, sinr
from risjax.channels.each import over_stations
from risjax.channels.link import UNSERVED, Beams, Channels, Link
from risjax.channels.models import link_of
from risjax.channels.radio import Radio, at_frequency
from risjax.channels.surfaces import reflection_of
from risjax.channels.wideband import Band
from risjax.compute.algebra import phasor, power
from risjax.compute.batching import each
from risjax.geometry.room import Room, serving_first


class Cells(NamedTuple):
    """Who belongs to which base station. Its users take its sub-arrays in their own order."""

    seats: Bool[Array, "B seats K"]
    panels: Bool[Array, "B J"]

    @property
    def stations(self) -> Int[Array, " K"]:
        joined = self.seats.any(axis=1)
        return jnp.where(joined.any(axis=0), joined.argmax(axis=0), UNSERVED)


def each_station(function: Callable[..., Any], radio: Radio, room: Room, *items: Any) -> Any:
    """`function(its own radio, *its own items)`, stacked."""

    def alone(own: Radio, *items: Any) -> Any:
        return function(own.replace(interference=False), *items)

    return over_stations(alone, radio, room, *items, mapper=each)


def station_links(band: Band, frequency_ghz: Any = None) -> Link:
    """[B] from each base station to all users and panels. The first is `band.link`."""

    def link(radio: Radio, station: Array) -> Link:
        radio = radio if frequency_ghz is None else at_frequency(radio, frequency_ghz)
        room = serving_first(band.room, station)
        return link_of(band.key, room, band.panels, band.users, radio, station)

    return each_station(link, band.radio, band.room, jnp.arange(len(band.room.stations)))


def form_cells(links: Link, radio: Radio) -> Cells:
    """A panel serves the base station that lights it best, and a user joins the one with the
    strongest route to it that has a sub-array left. Routes count with ideal phases."""
    (direct, to_panel, from_panel), feeds = links
    size, (count, users, _) = math.prod(radio.subarray_elements), direct.shape
    light = jnp.abs(jnp.sum(to_panel[..., :size] * phasor(feeds.pointing)[:, :, None], axis=-1))
    owners = jax.vmap(lambda x: first_best(x, x.max()), 1)(light.sum(axis=-1))
    panels = (owners[None] == jnp.arange(count)[:, None]) & feeds.mask
    bounced = jnp.sum(jnp.abs(from_panel) * light[:, :, None], axis=-1) * panels[..., None]
    reach = jnp.maximum(jnp.abs(direct[..., :size]).sum(axis=-1), bounced.max(axis=1, initial=0))
    serving = assign(jax.lax.stop_gradient(reach), np.full(count, radio.chains))
    joined = serving[None] == jnp.arange(count)[:, None]
    seats = jnp.arange(1, min(users, radio.chains) + 1)[None, :, None]
    return Cells(joined[:, None] & (jnp.cumsum(joined, axis=1)[:, None] == seats), panels)


def own_link(link: Link, cell: Cells) -> Link:
    """One base station's, to its own users and panels. Empty seats have channels of zero."""
    (direct, to_panel, from_panel), ours = link.channels, cell.panels[:, None, None]
    onward = jax.vmap(_seated, (None, 0))(cell.seats, from_panel * ours)
    channels = Channels(_seated(cell.seats, direct), to_panel * ours, onward)
    return Link(channels, link.feeds._replace(mask=cell.panels))


def together(beams: Beams, cells: Cells) -> Beams:
    """[B] with every panel as its own base station set it, and routes for all K users."""
    owners = cells.panels.argmax(axis=0), jnp.arange(cells.panels.shape[1])
    on = beams.panels_on[owners] * cells.panels.any(axis=0)
    routes = jnp.where(cells.seats, beams.routes[..., None], UNSERVED).max(axis=1)
    return beams._replace(
        panel_phases=jnp.broadcast_to(beams.panel_phases[owners], beams.panel_phases.shape),
        panels_on=jnp.broadcast_to(on, beams.panels_on.shape),
        routes=routes,
    )


def shared_rates(
    scheme: Scheme,
    key: Any,
    channels: Channels,
    beams: Beams,
    cells: Cells,
    radio: Radio,
    snr_db: Any,
) -> Float[Array, " K"]:
    """When each base station precodes for its own users, and all hear all."""
    reflection = reflection_of(radio.response, beams.panel_phases[0])

    def received(key: Any, channels: Channels, beams: Beams, seats: Array) -> Array:
        """[K, seats]"""
        heard = effective(channels, beams._replace(routes=0 * beams.routes), reflection)
        served, streams = (beams.routes != UNSERVED)[:, None], jnp.maximum(seats.sum(), 1)
        known = _seated(seats, estimate_of(key, heard * served, beams, snr_db, radio.pilots))
        precoder = scheme._precode(radio, known, snr_db)  # WMMSE spends the empty seats' power too
        return received_powers(heard, precoder, snr_db, jnp.maximum(streams, power(precoder).sum()))

    keys, wanted = jax.random.split(key, len(cells.seats)), jax.lax.collapse(cells.seats, 0, 2).T
    powers = jax.vmap(received, out_axes=1)(keys, channels, beams, cells.seats)
    return shannon_rate(sinr(powers.reshape(wanted.shape), wanted))


def _seated(seats: Bool[Array, "seats K"], rows: Complex[Array, "K X"]) -> Array:
    return rows[seats.argmax(axis=1)] * seats.any(axis=1)[:, None]
