"""Channels from positions."""

from functools import partial

import jax

from risjax.channels.link import Link
from risjax.channels.paper import paper_link
from risjax.channels.paths import trace_legs
from risjax.channels.physical import physical_link
from risjax.channels.radio import Radio, ignored_by_channel
from risjax.checks.arrays import Key
from risjax.checks.calls import checked
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels


@checked(possible_heights, ignored_by_channel)
@partial(jax.jit, static_argnames="station")
def draw_link(
    key: Key,
    room: Room,
    panels: Panels | None,
    users: Users,
    radio: Radio,
    *,
    station: int = 0,
) -> Link:
    """Draw the channels from one base station (counted from 0) to users and panels.

    `radio.channel` names the model. The physical model's rates are taken at `radio.snr_db`.
    A base station or a user outside the building, or in an obstacle, has channels of zero.

    Gradients reach the positions of users, panels and the base station through distances and
    angles. Blockage is a step, and has none: a gradient does not feel the edge of a shadow.
    """
    panels = panels or no_panels()
    radio.check(users=len(users), panels=len(panels.mask))
    model = physical_link if radio.channel == "physical" else paper_link
    return model(key, trace_legs(room, panels, users, station), panels, radio)
