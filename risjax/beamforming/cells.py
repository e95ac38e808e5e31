"""Several base stations on one band: who is served by which, and what the others add.

Each serves its own users as if it were alone, with its whole power. None knows the others' beams.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex

from risjax.beamforming.assignment import assign, first_best
from risjax.channels.legs import Legs
from risjax.channels.link import UNSERVED, Beams, Feeds
from risjax.compute.algebra import phasor, power


class Cells(NamedTuple):
    """Who belongs to which base station. Its users take its seats in their own order."""

    seats: Bool[Array, "B seats K"] | None
    """`None` for one base station, which has a seat for everyone."""
    panels: Bool[Array, "B J"]

    @property
    def owner(self) -> Array | None:
        """[K, B·seats] as the signal model takes it."""
        return None if self.seats is None else jax.lax.collapse(self.seats, 0, 2).T

    @property
    def stations(self) -> Any:
        """[K] each user's, counted among those that transmit."""
        if self.seats is None:
            return 0
        joined = self.seats.any(axis=1)
        return jnp.where(joined.any(axis=0), joined.argmax(axis=0), UNSERVED)


def form_cells(legs: Legs, feeds: Feeds, chains: int) -> Cells:
    """A panel serves the base station that lights it best, and a user joins the one with the
    strongest route to it that has a sub-array left. Routes count with ideal phases."""
    count, size = len(legs.direct), feeds.pointing.shape[-1]
    if count == 1:
        return Cells(None, feeds.mask)
    direct, from_panel = legs.direct[:, :, 0, :size], legs.from_panel[:, :, :, 0]
    beams = legs.to_panel[:, :, 0, 0, :, :size] * phasor(feeds.pointing)[:, :, None]
    light = jnp.abs(beams.sum(axis=-1))
    owners = jax.vmap(lambda x: first_best(x, x.max()), 1)(light.sum(axis=-1))
    panels = (owners[None] == jnp.arange(count)[:, None]) & feeds.mask
    bounced = jnp.sum(jnp.abs(from_panel) * light[:, :, None], axis=-1) * panels[..., None]
    reach = jnp.maximum(jnp.abs(direct).sum(axis=-1), bounced.max(axis=1, initial=0))
    serving = assign(jax.lax.stop_gradient(reach), np.full(count, chains))
    joined = serving[None] == jnp.arange(count)[:, None]
    seats = jnp.arange(1, min(legs.users, chains) + 1)[None, :, None]
    return Cells(joined[:, None] & (jnp.cumsum(joined, axis=1)[:, None] == seats), panels)


def own_legs(legs: Legs, cell: Cells) -> Legs:
    """One base station's, to its own users and panels. Empty seats have channels of zero."""
    if cell.seats is None:
        return legs
    seated = legs.for_users(cell.seats.argmax(axis=1), cell.seats.any(axis=1))
    return seated.replace(
        to_panel=seated.to_panel * cell.panels[None, :, None, None, None, None],
        from_panel=seated.from_panel * cell.panels[None, :, None, None, None],
    )


def in_seats(w: Complex[Array, "K R L"], cell: Cells) -> Array:
    """The same for its effective channel."""
    if cell.seats is None:
        return w
    return w[cell.seats.argmax(axis=1)] * cell.seats.any(axis=1)[:, None, None]


def with_empty_seats_power(precoder: Complex[Array, "L S"], cell: Cells) -> Array:
    """The signal model gives each seat a share of the power, and the users get all of it."""
    if cell.seats is None:
        return precoder
    spent = jnp.maximum(jnp.maximum(cell.seats.sum(), 1), power(precoder).sum())
    return precoder * jnp.sqrt(len(cell.seats) / spent)


def together(beams: Beams, cells: Cells) -> Beams:
    """[B] with every panel as its own base station set it, and routes for all K users."""
    if cells.seats is None:
        return beams
    owners = cells.panels.argmax(axis=0), jnp.arange(cells.panels.shape[1])
    on = beams.panels_on[owners] * cells.panels.any(axis=0)
    routes = jnp.where(cells.seats, beams.routes[..., None], UNSERVED).max(axis=1)
    return beams._replace(
        panel_phases=jnp.broadcast_to(beams.panel_phases[owners], beams.panel_phases.shape),
        panels_on=jnp.broadcast_to(on, beams.panels_on.shape),
        routes=routes,
    )


def open_to_all(cells: Cells) -> Cells:
    """For cooperation: every base station has a seat for every user."""
    assert cells.seats is not None
    stations, _, users = cells.seats.shape
    return cells._replace(seats=jnp.tile(jnp.eye(users, dtype=bool), (stations, 1, 1)))


def as_one(beams: Beams) -> Beams:
    """From those `together`, with the sub-arrays of all base stations side by side."""
    phases, analog, panels_on, subarrays_on, routes = beams
    chains = jax.lax.collapse(analog, 0, 2)
    return Beams(phases[0], chains, panels_on[0], subarrays_on.ravel(), routes.max(axis=0))
