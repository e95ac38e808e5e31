"""Propagation: which paths join two points?"""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.channels.paths import Hops, Paths, scaled
from risjax.channels.polarizations import (
    Polarizations,
    all_vertical,
    of_user,
    polarizations,
    port_of_user,
    stated_user,
)
from risjax.channels.radio import Radio
from risjax.checks.arrays import require_shape
from risjax.checks.parts import Part
from risjax.checks.registry import CHANNEL
from risjax.checks.values import instance
from risjax.errors import InputError
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import are_inside, live_stations


class Propagation(Part):
    """Your own propagation model. Subclass it, and give it to `Radio` as `propagation`."""

    def paths(
        self,
        found: Paths,
        start: Float[Array, " 3"],
        end: Float[Array, " 3"],
        room: Room,
        radio: Radio,
    ) -> Paths:
        """Change the paths of one link.

        `radio.wavelength` is that of the subcarrier at hand.

        Args:
            found: The paths that `radio.channel` has found.
            start: [3] the position of the base station or the RIS, in metres.
            end: [3] the position of the RIS or the user.
            room: The room.
            radio: The arrays, the channel model and the other radio settings.

        Returns:
            The `Paths`. Change their gains by `replace`, and add more by `plus`.
        """
        return found

    _real_units: ClassVar[bool] = True
    """Whether its waves spread from element to element in free space, and the link budget sets
    the SNR. Then nothing refers to the room's x and y, so a scene may be turned as a whole."""
    _traces: ClassVar[bool] = False
    """Whether rays reflect from walls and pass through them, by their materials."""
    _settings: ClassVar[tuple[str, ...]] = ()
    """The numbers of `Radio` that it uses, and another may not. Naming none stands for all."""
    _has_fast_map: ClassVar[bool] = False
    """Whether the raster of lines of sight, or else the tracer's tiles, give just its powers."""

    def _find(
        self,
        room: Room,
        stations: Array,
        panels: Panels,
        users: Array,
        radio: Radio,
        ends: Polarizations | None,
    ) -> Hops:
        """For one base station [1, 3], panels and users [K, 3], all of which count as inside."""
        scene = room, stations, panels, users, radio
        return self._changed(CHANNEL.find("physical")._find(*scene, ends), scene)

    def _changed(self, found: Hops, scene: tuple[Room, Array, Panels, Array, Radio]) -> Hops:
        room, stations, panels, users, radio = scene

        def link(found: Paths, start: Array, end: Array) -> Paths:
            name = "the propagation's result"
            paths = instance(name, self.paths(found, start, end, room, radio), Paths)
            if len(paths.leg) < len(found.leg):
                raise InputError(f"{name} lacks some of the paths; to drop one, set its gain to 0")
            paths = jax.tree.map(lambda x: jnp.asarray(x) * 1.0, paths)
            require_shape(f"{name}.gain", paths.gain, "P", {"P": len(paths.leg)})
            require_shape(f"{name}.scattered", paths.scattered, "", {})
            return paths

        each = jax.vmap(jax.vmap(link, (0, None, 0)), (0, 0, None))
        direct, feed, onward = found
        feed = scaled(each(feed, stations, panels.position), panels.mask[None])
        return Hops(each(direct, stations, users), feed, each(onward, panels.position, users))


def model_of(radio: Radio) -> Propagation:
    """The built-in one. A user's function gives no paths, and is checked as "physical" is."""
    return CHANNEL.find("physical" if callable(radio.channel) else radio.channel)


def paths_from(
    room: Room, station: Array, panels: Panels, users: Array, radio: Radio, *, powers: bool = False
) -> Hops:
    """The direct [K], feed [J] and onward [J, K] paths of one base station [3].

    For those who add their `powers`, a user who receives both polarisations has the sum of the two.
    """
    scene, model = (room, station[None], panels, users, radio), model_of(radio)
    user = (of_user if powers else port_of_user) if model._real_units else stated_user
    is_plain = all_vertical(radio) and not (powers and model._traces)  # walls turn the field
    ends = None if is_plain else polarizations(radio, station, panels, users, user)
    hops = model._find(*scene, ends)
    direct, feed, onward = radio.propagation._changed(hops, scene) if radio.propagation else hops
    direct, feed = jax.tree.map(lambda x: x[0], (direct, feed))
    return Hops(direct, feed, onward)


def serving_paths(room: Room, panels: Panels, users: Float[Array, "K 3"], radio: Radio) -> Hops:
    """The paths from the first base station. What is padding or outside the room has none."""
    direct, feed, onward = paths_from(room, room.stations[0], panels, users, radio)
    transmits, inside = live_stations(room)[:1], are_inside(room, users)
    return Hops(
        scaled(direct, transmits & inside),
        scaled(feed, transmits & panels.mask),
        scaled(onward, inside[None]),
    )
