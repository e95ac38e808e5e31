"""The radio of a scene, from its [radio] table and the keys of its antennas and panels."""

import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

from risjax.errors import blaming
from risjax.files.materials import read_materials
from risjax.radio.antenna_files.table import SUFFIXES
from risjax.radio.radio import Radio
from risjax.radio.rules import spelt
from risjax.settings import OWN_KEYS, SETTINGS

_WITH_PATTERNS = "radio", "base_stations", "users"


def radio_of(scene: Any, station: int) -> Radio:
    """With the settings of one base station. The lists hold only what differs from them."""
    settings = scene.radio.model_dump(exclude_defaults=True)
    settings |= scene.radio.model_dump(include={"interference"}, exclude_unset=True)

    def stated(part: str, table: str) -> list[dict[str, Any]]:
        rows = [
            x.model_dump(include={*OWN_KEYS[table]}, exclude_none=True)
            for x in getattr(scene, part)
        ]
        for index, row in enumerate(rows):
            if (name := row.get("pattern")) is not None:
                with blaming(f"{part}[{index}]"):
                    row["pattern"] = spelt("pattern", name)
        return rows

    stations, users = stated("base_stations", "each_station"), stated("users", "each_user")
    usual = {
        n: settings.get(n, SETTINGS[n].default) for n in OWN_KEYS["each_station"] if n in SETTINGS
    }
    stations = [usual | row for row in stations]
    settings |= stations[station]
    if users and all(row == users[0] for row in users):  # then the map is theirs too
        settings, users = settings | {f"user_{key}": x for key, x in users[0].items()}, []
    lists = {
        "each_station": [
            {key: x for key, x in row.items() if x != settings[key]} for row in stations
        ],
        "each_user": users,
        "each_panel": stated("panels", "each_panel"),
    }
    radio = Radio(**settings | {name: rows for name, rows in lists.items() if any(rows)})
    has_materials = read_materials(scene.materials, scene.walls, scene.polygons) or scene.faces
    return radio._as_real() if has_materials else radio


def with_pattern_files(data: Any, moved: Callable[[Path], Path | str]) -> Any:
    """A scene's keys, with each file of gains under another path. They may be unchecked yet."""
    if not isinstance(data, dict):
        return data
    data = data | {part: copy.deepcopy(data[part]) for part in _WITH_PATTERNS if part in data}
    lists = map(data.get, _WITH_PATTERNS[1:])
    tables = [data.get("radio"), *(x for some in lists if isinstance(some, list) for x in some)]
    for table in (x for x in tables if isinstance(x, dict)):
        for key in ("pattern", "user_pattern"):
            name = table.get(key)
            if isinstance(name, str) and name.lower().endswith(SUFFIXES) and "\0" not in name:
                table[key] = Path(moved(Path(name))).as_posix()
    return data
