"""What a scheme has to work with: one base station, its panels, and its view of the channels."""

import dataclasses
import math
from typing import Annotated, Any

import numpy as np
from flax import struct

from risjax import limits
from risjax.beamforming.precoding import Precoding
from risjax.channels.drops import Drop
from risjax.channels.legs import Legs, legs_of, link_of
from risjax.channels.link import Beams, Cascade, Channels, Feeds, Link, one_drop, panel_shape
from risjax.channels.own import radio_of_station
from risjax.channels.system import System, resolve
from risjax.checks import values
from risjax.compute.programs import kernel
from risjax.errors import InputError, remark, require_range
from risjax.radio.builds import PanelBuild, StationBuild
from risjax.radio.radio import Radio, require_chains
from risjax.radio.ris import Ris
from risjax.radio.terminals import common_panel
from risjax.settings import SETTINGS


class Gear(struct.PyTreeNode):
    station: StationBuild
    panel: PanelBuild
    """With the elements that the channels have for each."""
    ris: Ris
    pilots: Any
    """The symbols for each beam that is tried, or `None` if its gain is known exactly."""
    precoder: str | None = struct.field(pytree_node=False)
    given: Any = None
    """The radio as the user gave it, for `Task.radio`."""
    sinr_db: Any = None
    levels: Any = None
    """The `Drop.levels` of the base stations that it stands for."""
    stations: int = struct.field(pytree_node=False, default=1)
    """That cooperate. `station` then has the sub-arrays of all."""

    @staticmethod
    def of(system: System, station: StationBuild, panels: int) -> "Gear":
        panel, pilots = common_panel(system.panels, panels), system.csi.beam_pilots
        return Gear(
            station, panel, system.ris, pilots, system.precoder, system.radio, system.sinr_db
        )

    def together(self, stations: int) -> "Gear":
        across, up = self.station.subarrays
        station = self.station.replace(subarrays=(stations * across, up))
        return self.replace(station=station, stations=stations)

    def precoding(self, name: str) -> Precoding:
        return Precoding(name, self.stations, self.sinr_db)

    def radio(self, behind: Any = None) -> Radio:
        """The same as a `Radio`, which a user's scheme is promised."""
        radio = radio_of_station(self.given, self.station)
        changes = {
            "pilots": self.pilots,
            "subarrays": self.station.subarrays,
            "surface": radio.surface and radio.surface._knowing(behind),
        }
        if radio.each_panel:
            changes |= {
                "panel_elements": self.panel.elements,
                "each_panel": (),
                "panel_kind": "ris",
            }
        return dataclasses.replace(radio, **changes)


class Task(struct.PyTreeNode):
    legs: Legs
    """Of this base station alone, as it knows them."""
    feeds: Feeds
    gear: Gear
    band: Drop | None = None
    """If the rate is a mean over its subcarriers."""
    start: Beams | None = None
    """For an optimiser of cooperating base stations, the beams that each has found alone."""

    @property
    def link(self) -> Link:
        return link_of(self.legs, self.feeds)

    @property
    def radio(self) -> Radio:
        return self.gear.radio(self.legs.behind)


def _link_or_channels(name: str, value: Any) -> Any:
    is_plain = isinstance(value, Channels | Cascade)
    return one_drop(name, value) if is_plain else values.instance(name, value, Link)


AnyLink = Annotated[Link | Channels | Cascade, _link_or_channels]


def task_of(link: Any, radio: Radio | None) -> Task:
    """At the public edge. Plain channels get feeds that tell nothing, and without a radio a chain
    for each antenna."""
    channels = link.channels if isinstance(link, Link) else link
    (panels, elements), antennas = panel_shape(channels), channels.direct.shape[-1]
    system = resolve(
        radio
        or Radio(
            subarrays=(antennas, 1), subarray_elements=(1, 1), panel_elements=(max(elements, 1), 1)
        )
    )
    gear = Gear.of(system, system.stations.usual, panels)
    gear = gear.replace(pilots=system.csi.pilots, given=None)
    if not isinstance(link, Link):
        nothing = np.zeros((panels, gear.station.size), "f4"), np.zeros((panels, elements), "f4")
        feeds: Any = *nothing, np.zeros(panels, bool), np.ones(panels, bool)
        link = Link(channels, Feeds(*feeds))
    _require_arrays(link, gear)
    return Task(*_legs_of(link), gear)


_legs_of = kernel()(legs_of)


def _require_arrays(link: Link, gear: Gear) -> None:
    antennas, (panels, elements) = link.channels.direct.shape[-1], link.feeds.arrival.shape
    for what, drawn, given in [
        ("antennas", antennas, gear.station.chains * gear.station.size),
        ("antennas in a sub-array", link.feeds.pointing.shape[1], gear.station.size),
        ("elements in a RIS panel", elements, math.prod(gear.panel.elements)),
    ]:
        if drawn != given and (panels or what == "antennas"):
            raise InputError(
                f"the link has {drawn} {what}, but the radio has {given}; "
                "give the radio that the link was drawn with"
            )
    require_range("the number of users", len(link.channels.direct), 1, limits.USERS)


def with_a_chain_each(task: Task) -> Task:
    """For what gives each user an RF chain of its own."""
    require_chains(task.gear.station.chains, task.legs.users)
    remark_on_idle_chains(task.gear.station, task.legs.users)
    return task


def with_any_chains(task: Task) -> Task:
    """The same for a baseline, with which a fully digital base station serves any number."""
    return task if task.gear.station.is_digital else with_a_chain_each(task)


def remark_on_idle_chains(station: StationBuild, users: int) -> None:
    """If half of them or more are. The paper's own two sub-arrays were not chosen, and get none."""
    chains = station.chains
    is_chosen = chains > math.prod(SETTINGS["subarrays"].default) or station.is_digital
    if 2 * users <= chains and is_chosen:
        remark(
            f"the schemes switch on one RF chain for each user, so {chains - users} of the "
            f"{chains} are idle, with their antennas; this is no fully digital baseline, "
            "but the scheme 'wmmse' uses them all"
        )
