"""A user's `Propagation` or channel function, as a model like the built-in ones.

Their documented argument is a `Radio`, so these hold one, and hand it on with the settings of the
base station and the frequency at hand.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from risjax.channels.floors.ground import Floor, Ground
from risjax.channels.legs import Legs, legs_of
from risjax.channels.link import Channels, Feeds, Link
from risjax.channels.paths import Hops, Paths, scaled
from risjax.channels.propagation import Propagation
from risjax.channels.scatter import Scattering, station_key
from risjax.channels.sites import Sites
from risjax.checks.arrays import require_shape
from risjax.checks.user_functions import explaining
from risjax.checks.values import instance
from risjax.errors import InputError
from risjax.radio.builds import StationBuild
from risjax.radio.radio import ONE_TONE, Radio, Tone


def radio_of_station(radio: Radio, station: StationBuild) -> Radio:
    if not radio.each_station:
        return radio
    return dataclasses.replace(
        radio,
        each_station=(),
        plane=station.plane,
        azimuth_deg=station.azimuth_deg,
        downtilt_deg=station.downtilt_deg,
        pattern=station.pattern,
        pattern_boresight=station.boresight,
        polarization=station.polarization,
        station_gain_dbi=station.gain_dbi,
    )


class Adapter(Propagation):
    radio: Radio


class Changed(Adapter):
    """The paths that a `model` finds, as the user's `own` changes them."""

    model: Propagation
    own: Propagation

    @property
    def real_units(self) -> bool:  # type: ignore[override]
        return self.model.real_units

    @property
    def traces(self) -> bool:  # type: ignore[override]
        return self.model.traces

    def find(self, sites: Sites, *, powers: bool = False, straight: bool = False) -> Hops:
        radio = radio_of_station(self.radio, sites.station)
        if sites.spectrum.tone_ghz is not None:
            radio = Tone(**vars(radio), frequency_ghz=sites.spectrum.tone_ghz)

        def link(found: Paths, start: Array, end: Array) -> Paths:
            return _as_paths(self.own.paths(found, start, end, sites.room, radio), found)

        from_one, panels = jax.vmap(link, (0, None, 0)), sites.panels
        with explaining("propagation"):
            direct, feed, onward = self.model.find(sites, powers=powers, straight=straight)
            return Hops(
                from_one(direct, sites.origin, sites.users),
                scaled(from_one(feed, sites.origin, panels.position), panels.mask),
                jax.vmap(from_one, (0, 0, None))(onward, panels.position, sites.users),
            )

    def scattering(self) -> Scattering:
        if self.own._overrides("scattering"):
            return self.own.scattering()
        return Scattering(self.radio.nlos_paths, self.radio.spatial_consistency and self.real_units)

    def floor(self, ground: Ground) -> Floor:
        return self.own.floor(ground) if self.own._overrides("floor") else super().floor(ground)

    def link(self, key: PRNGKeyArray, sites: Sites, number: Any) -> tuple[Legs, Feeds]:
        draw = self.own.link if self.own._overrides("link") else super().link
        return draw(key, sites, number)

    @property
    def _reflections(self) -> Any:
        return self.model._reflections

    def _find_apart(self, sites: Sites) -> tuple[Hops, list[Any]]:
        return super()._find_apart(sites)[0], self.model._find_apart(sites)[1]


def _as_paths(given: Any, found: Paths) -> Paths:
    name = "the propagation's result"
    if len(instance(name, given, Paths).leg) < len(found.leg):
        raise InputError(f"{name} lacks some of the paths; to drop one, set its gain to 0")
    paths = jax.tree.map(lambda x: jnp.asarray(x) * 1.0, given)
    require_shape(f"{name}.gain", paths.gain, "P", {"P": len(paths.leg)})
    require_shape(f"{name}.scattered", paths.scattered, "", {})
    return paths


class OwnChannel(Adapter):
    """The radio's `channel` is a function, which gives channels and no paths. It may use NumPy."""

    def link(self, key: PRNGKeyArray, sites: Sites, number: Any) -> tuple[Legs, Feeds]:
        if sites.spectrum.tone_ghz is not None:
            raise InputError(ONE_TONE)
        radio = radio_of_station(self.radio, sites.station)
        radio = radio.replace(cooperation=False) if radio.cooperation else radio
        function: Any = radio.channel
        users = sites.users if sites.shift is None else sites.users + sites.shift

        def draw(key: PRNGKeyArray) -> tuple[Legs, Feeds]:
            link = function(key, sites.room, sites.panels, users, radio)
            link = instance("the channel's result", link, Link)
            sizes = {"J": len(sites.panels.mask), "K": len(sites.users)}
            axes = "J K N" if sites.user.antennas == 1 else "J K R N"
            onward = instance("the channel's channels", link.channels, Channels).from_panel
            require_shape("the channel's from_panel", onward, axes, sizes)
            return legs_of(link._replace(feeds=link.feeds._replace(behind=None)))

        legs, feeds = draw(station_key(key, number))
        if number is None:
            return legs, feeds
        return legs.replace(from_panel=draw(key)[0].from_panel), feeds  # which all share
