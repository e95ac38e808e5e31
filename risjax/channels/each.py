"""The radio of each base station, user and panel, with the settings that are its own.

Formulas read one radio, and never its lists. Those who have the same static settings share one
program, over which their numbers are mapped.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from risjax.channels.radio import Radio
from risjax.compute.batching import leading_size
from risjax.errors import InputError
from risjax.geometry.room import Room
from risjax.settings import Shape

_PATCH_METRES, _PATCHES = 0.01, (8, 256)  # of a plate: their size, and how many make a side


def stations_differ(radio: Radio, room: Room) -> bool:
    """A list for more base stations than the room has is that of another room."""
    return 0 < len(radio.each_station) <= len(room.stations)


def station_radio(radio: Radio, room: Room, station: int) -> Radio:
    """A base station's own power counts as a gain, so that one `snr_db` serves all of them."""
    if not radio.each_station:
        return radio
    own: dict[str, Any] = {"each_station": ()}
    if station < len(radio.each_station) <= len(room.stations):
        own |= radio.each_station[station].settings
    if "power_dbm" in own:
        own["station_gain_dbi"] = radio.station_gain_dbi + own.pop("power_dbm") - radio.power_dbm
    return radio.replace(**own)


def user_radios(radio: Radio, count: int) -> list[Radio]:
    if count and len(radio.each_user) not in (0, count):
        raise InputError(
            f"the radio has the antennas of {len(radio.each_user)} users, but {count} are given; "
            "give all of them in their order, or use radio.replace(each_user=[])"
        )
    own = [radio.replace(**row.settings, each_user=()) for row in radio.each_user[:count]]
    return own or [radio] * count


def any_user(radio: Radio) -> Radio:
    """For the cells of a map, and for random users."""
    return radio.replace(each_user=()) if radio.each_user else radio


def panel_radios(radio: Radio, count: int) -> list[Radio]:
    """The first panels have their own settings, and any that were added have the radio's."""
    if 0 < count < len(radio.each_panel):
        raise InputError(
            f"the radio has the hardware of {len(radio.each_panel)} panels, but {count} are given; "
            "give all of them in their order, or use radio.replace(each_panel=[])"
        )
    own = [any_panel(radio.replace(**row.settings)) for row in radio.each_panel[:count]]
    return own + [any_panel(radio)] * (count - len(own))


def any_panel(radio: Radio) -> Radio:
    """For a panel that is added. A plate's `panel_elements` are the patches of its integral."""
    if is_fixed(radio) and radio.panel_size:
        patches = (np.clip(math.ceil(side / _PATCH_METRES), *_PATCHES) for side in radio.panel_size)
        return radio.replace(panel_elements=tuple(map(int, patches)), each_panel=())
    return radio.replace(each_panel=()) if radio.each_panel else radio


def is_fixed(radio: Radio) -> bool:
    """Whether its panel is a plate or a reflector, which nothing can set."""
    return radio.panel_kind != "ris"


def common_grid(radio: Radio, count: int) -> Shape:
    """The elements that hold each RIS. In the channels a smaller one is padded with zeros."""
    sizes = [own.panel_elements for own in panel_radios(radio, count) if not is_fixed(own)]
    across, up = map(max, zip(*sizes or [radio.panel_elements], strict=True))
    return across, up


def for_schemes(radio: Radio, count: int) -> Radio:
    """With the `common_grid` of so many panels as its `panel_elements`."""
    if not radio.each_panel:
        return radio
    return radio.replace(panel_elements=common_grid(radio, count), each_panel=(), panel_kind="ris")


def vmapped(function: Callable[[Any], Any], items: Any) -> Any:
    return jax.vmap(function)(items)


def over_stations(
    function: Callable[..., Any], radio: Radio, room: Room, *items: Any, mapper: Any
) -> Any:
    """`function(its radio, *its items)` for each base station, stacked."""
    radios = [station_radio(radio, room, b) for b in range(len(room.stations))]
    if not stations_differ(radio, room):
        radios = radios[:1]
    return _over(function, radios, items, mapper)


def over_users(function: Callable[..., Any], radio: Radio, *items: Any) -> Any:
    radios = user_radios(radio, leading_size(items)) if radio.each_user else []
    return _over(function, radios or [any_user(radio)], items, vmapped)


def over_panels(
    function: Callable[..., Any], radio: Radio, *items: Any, mapper: Any = vmapped
) -> Any:
    radios = panel_radios(radio, leading_size(items)) if radio.each_panel else []
    return _over(function, radios or [any_panel(radio)], items, mapper)


def _over(function: Callable[..., Any], radios: list[Radio], items: Any, mapper: Any) -> Any:
    """One radio serves all items."""
    if len(radios) == 1:
        return mapper(lambda one: function(radios[0], *one), items)
    groups = defaultdict(list)
    for index, radio in enumerate(radios):
        groups[jax.tree.structure(radio)].append(index)

    def of_group(structure: Any, members: list[int]) -> Any:
        leaves = [jax.tree.leaves(radios[i]) for i in members]
        columns = enumerate(zip(*leaves, strict=True))
        own = {n: jnp.array(x, float) for n, x in columns if any(y is not x[0] for y in x)}

        def one(both: tuple[dict[int, Any], Any]) -> Any:
            numbers = dict(enumerate(leaves[0])) | both[0]
            return function(structure.unflatten(numbers.values()), *both[1])

        return mapper(one, (own, jax.tree.map(lambda x: x[np.array(members)], items)))

    places = np.argsort(np.concatenate([*groups.values()]))
    parts = map(of_group, groups.keys(), groups.values())
    return jax.tree.map(lambda *x: jnp.concatenate(x)[places], *parts)
