"""`resolve`, which takes a `Radio` apart at the public edge into the pieces that formulas read."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from flax import struct

from risjax.channels.own import Changed, OwnChannel
from risjax.channels.propagation import Propagation
from risjax.channels.sites import Sites
from risjax.checks.registry import CHANNEL
from risjax.geometry.room import Panels, Room
from risjax.radio.builds import PanelBuild, StationBuild, UserBuild
from risjax.radio.csi import Csi
from risjax.radio.radio import LINK_BUDGET, Radio, filled
from risjax.radio.ris import Ris
from risjax.radio.rules import Overrides
from risjax.radio.spectrum import Spectrum
from risjax.radio.surfaces import Surface
from risjax.radio.terminals import Terminals


class System(struct.PyTreeNode):
    stations: Terminals[StationBuild]
    users: Terminals[UserBuild]
    panels: Terminals[PanelBuild]
    ris: Ris
    propagation: Propagation
    spectrum: Spectrum
    csi: Csi
    precoder: str | None = struct.field(pytree_node=False)
    scheduler: str | None = struct.field(pytree_node=False)
    cooperation: bool = struct.field(pytree_node=False)
    ris_to_ris: bool = struct.field(pytree_node=False)
    sinr_db: Any
    travel: Any
    """The metres that users move while the CSI ages, or `None` if it does not."""
    radio: Radio
    """As it was given. No formula reads it, but a user's scheme is handed it."""

    def sites(
        self, room: Any, panels: Panels, users: Any, station: StationBuild, origin: Any = None
    ) -> Sites:
        """Of a base station of this build at the `origin`, by default that of the room's first."""
        origin = room.stations[0] if origin is None else origin
        places = room, origin, panels, jnp.asarray(users)
        builds = station, self.panels, self.users
        return Sites(*places, *builds, self.spectrum, self.ris.surface.transmits, self.ris_to_ris)

    def for_anyone(self) -> "System":
        """For users who have no build of their own: the cells of a map, or random ones."""
        return self.replace(users=Terminals(self.users.usual))

    def for_new_panels(self) -> "System":
        """Likewise for panels that are yet to be placed, each of which counts alone."""
        return self.replace(panels=Terminals(self.panels.usual), ris_to_ris=False)


def resolve(radio: Radio, room: Room | None = None) -> System:
    """It only sorts the radio's numbers, so gradients reach them, and it runs in or out of `jit`.

    A list for more base stations than the `room` has is that of another room.
    """
    usual = vars(radio)

    def terminals(build: Any, rows: Sequence[Overrides]) -> Terminals[Any]:
        return Terminals(build.of(usual, {}), tuple(build.of(usual, x.settings) for x in rows))

    is_listed = room is None or len(radio.each_station) <= len(room.stations)
    return System(
        stations=terminals(StationBuild, radio.each_station if is_listed else ()),
        users=terminals(UserBuild, radio.each_user),
        panels=terminals(PanelBuild, radio.each_panel),
        ris=Ris(radio.response or Surface(), radio.phase_bits),
        propagation=_propagation(radio),
        spectrum=filled(Spectrum, radio),
        csi=filled(Csi, radio),
        precoder=radio.precoder,
        scheduler=radio.scheduler,
        cooperation=radio.cooperation,
        ris_to_ris=radio.ris_to_ris,
        sinr_db=radio.sinr_db,
        travel=radio.speed_m_s * radio.csi_delay_ms / 1000 if radio._csi_ages else None,
        radio=radio,
    )


def model_of(radio: Radio) -> type[Propagation]:
    """The class that finds its paths. A function finds none, and is checked as "physical" is."""
    if radio.propagation and radio.propagation._overrides("find"):
        return type(radio.propagation)
    return CHANNEL.find("physical" if callable(radio.channel) else radio.channel)


def settings_used_by(model: type[Propagation]) -> list[str]:
    """Those of `Radio` that a built-in model uses, and another may not."""
    own = [field.name for field in dataclasses.fields(model)]
    return [*LINK_BUDGET, *own] if model.real_units else own


def _propagation(radio: Radio) -> Propagation:
    if callable(radio.channel):
        return OwnChannel(radio)
    own, kind = radio.propagation, model_of(radio)
    model = own if kind is type(own) else filled(kind, radio)
    return Changed(radio, model, own) if own else model
