"""Channels from positions."""

from functools import partial

import jax
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.geometry.room import Panels, Room
from risjax.radio.legs import trace_legs
from risjax.radio.link import Link
from risjax.radio.paper import paper_link
from risjax.radio.physical import physical_link
from risjax.radio.settings import Radio


@partial(jax.jit, static_argnames="station")
def draw_link(
    key: PRNGKeyArray,
    room: Room,
    panels: Panels,
    users: Float[Array, "K 3"],
    radio: Radio,
    *,
    station: int = 0,
) -> Link:
    """Draw the channels from one base station (counted from 0) to users and panels.

    `radio.channel` names the model. The physical model's rates are taken at `radio.snr_db`.

    Gradients reach the positions of users, panels and the base station through distances and
    angles. Blockage is a step, and has none: a gradient does not feel the edge of a shadow.
    """
    radio.check(users=len(users), panels=len(panels.mask))
    model = physical_link if radio.channel == "physical" else paper_link
    return model(key, trace_legs(room, panels, users, station), panels, radio)
