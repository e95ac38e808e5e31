"""The paper's Saleh-Valenzuela channels (equations 5 to 7)."""

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from risjax.channels.arrays import (
    cosines,
    element_indices,
    panel_axes,
    panel_response,
    runs_rightwards,
    station_axes,
    station_response,
    steering,
)
from risjax.channels.link import Channels, Feeds, Link
from risjax.channels.paths import Legs, Scatter, draw_scatter, pointing_phases
from risjax.channels.radio import Radio
from risjax.compute.algebra import from_db, product, stored_parts
from risjax.compute.batching import stored
from risjax.geometry.plane import length, nonzero, unit
from risjax.geometry.room import Panels


def paper_link(key: PRNGKeyArray, legs: Legs, panels: Panels, radio: Radio) -> Link:
    direct, feed, onward = draw_scatter(key, legs, radio.nlos_paths)
    rightwards = runs_rightwards(panels.facing)
    station, panel = stored((station_axes(radio), panel_axes(panels.facing, rightwards)))

    def gains(leg: Array, clear: Array, scatter: Scatter) -> Array:
        sight = clear * nonzero(length(leg)) ** (radio.path_loss_exponent / -2)
        scattered = jnp.sqrt(from_db(radio.nlos_power_db)) * scatter.gain
        return stored_parts(jnp.concatenate([sight[..., None], scattered], axis=-1))

    def aims(axes: Array, leg: Array, scattered: Array) -> Array:
        return stored(cosines(axes, jnp.concatenate([unit(leg)[..., None, :], scattered], axis=-2)))

    to_users = station_response(radio, aims(station, legs.direct, direct.departure))
    to_panels = station_response(radio, aims(station, legs.feed, feed.departure))
    arrivals = aims(panel[:, None], -legs.feed, feed.arrival)
    from_panels = panel_response(radio, aims(panel[:, None, None], legs.onward, onward.departure))
    feed_gains = gains(legs.feed, legs.feed_clear, feed) * panels.mask[:, None]
    channels = Channels(
        product(gains(legs.direct, legs.direct_clear, direct)[:, None], to_users)[:, 0],
        product(panel_response(radio, arrivals).mT, feed_gains[..., None] * to_panels),
        product(gains(legs.onward, legs.onward_clear, onward)[:, :, None], from_panels)[:, :, 0],
    )
    arrival = steering(element_indices(radio.panel_elements), radio.panel_spacing, arrivals[:, 0])
    return Link(
        channels, Feeds(pointing_phases(radio, legs.feed), arrival, rightwards, panels.mask)
    )
