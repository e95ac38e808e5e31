"""Designs side by side: one table, and a page that needs no other file."""

import base64
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

import risjax
from risjax.channels.defaults import budget_defaults, for_budget
from risjax.channels.system import resolve
from risjax.checks.calls import checked
from risjax.designs import Design
from risjax.disk import check_writable, write_text
from risjax.errors import InputError
from risjax.geometry.materials import KINDS, slabs_of
from risjax.radio.panel_facts import panel_size_in_words
from risjax.settings import MEANINGS
from risjax.summary import panels_in_words

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; max-width: 78em; margin: 2em auto;
  padding: 0 1em; overflow-wrap: break-word }
table { border-collapse: collapse; margin: 1em 0 } .wide { overflow-x: auto }
th, td { border-bottom: 1px solid #ccc; padding: .3em .8em; text-align: left; vertical-align: top;
  white-space: pre-line; min-width: 6em }
thead th { border-bottom: 2px solid #555 } tbody th { font-weight: normal }
.differs { background: #fff4d1 } figure { margin: 0 } img { width: 100% }
figcaption { font-weight: bold }
.maps { display: grid; gap: 1.5em;
  grid-template-columns: repeat(auto-fit, minmax(min(28em, 100%), 1fr)) }
"""
_METHOD = (
    "Each place is served alone, by its best base station and its best route, with the whole "
    "power in one sub-array's beam. Users who are served together get less.",
    "The beam points along the strongest path, and the SNR is its mean over the band. Paths of "
    "nearly equal length may cancel. No margin is taken off.",
    "The channel 'physical' counts only lines of sight. The channel 'traced' adds specular "
    "reflections, transmissions and diffraction at edges, with the materials of ITU-R P.2040.",
    "Rough surfaces and moving people are left out.",
    "The model has not been compared with measurements.",
)
_WITH_A_RIS = ("A RIS is aimed at each place in turn, with perfect CSI, along straight lines.",)
_SETTINGS = (
    *("carrier_ghz", "bandwidth_mhz", "power_dbm", "noise_figure_db", "subarray_elements"),
    *("station_spacing", "station_gain_dbi", "user_gain_dbi", "absorption_db_per_km"),
    "interference",
)
_OF_PANELS = "panel_spacing", "reflection_loss_db", "phase_bits"


def results(designs: Sequence[Design]) -> list[list[str]]:
    """A row for each figure, with its name and then each design's value."""
    threshold = f"{designs[0].threshold_db:g} dB or more"

    def column(one: Design) -> dict[str, str]:
        scene, what = one.scene, "zones" if one.zones else "floor"
        radio = for_budget(scene.make_radio())
        kinds = [own.kind for own in resolve(radio).panels.first(len(scene.panels))]
        counts = [f"{kinds.count(x)} {x.replace('ris', 'RIS')}" for x in dict.fromkeys(kinds)]
        rows = {
            "channel": f"{radio.channel} at {radio.carrier_ghz:g} GHz",
            "base stations": str(len(scene.base_stations)),
            "panels": ", ".join(counts) or "none",
            "their size": panels_in_words(radio, len(kinds)) if kinds else "",
            f"{what} with {threshold}": f"{one.share:.1%}",
            "median (dB)": _decibels(one.median_db),
            "5th percentile (dB)": _decibels(one.edge_db),
        }
        zones = enumerate(zip(scene._zone_names(), one.zones, strict=True), start=1)
        rows |= {f"Z{z} {name}": f"{share:.1%}" for z, (name, share) in zones}
        if len(one.users_db):
            served = np.sum(one.users_db >= one.threshold_db)
            rows[f"users with {threshold}"] = f"{served} of {len(one.users_db)}"
            rows["weakest user (dB)"] = _decibels(one.users_db.min())
        return rows

    has_panels = any(one.scene.panels for one in designs)
    rows = _side_by_side(map(column, designs))
    return [row for row in rows if has_panels or row[0] not in ("panels", "their size")]


def check_report(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report must end in .html")
    check_writable(path)


@checked()
def save_report(designs: Sequence[Design], path: str | Path) -> None:
    """Write one self-contained HTML page, with the designs' figures, maps and assumptions.

    Args:
        designs: Those of one call of `compare_designs`.
        path: The .html file.
    """
    from risjax.plots.designs import common_scale, gain_map, plot_design, plot_gain

    check_report(Path(path))
    if len({(one.threshold_db, one.floor.free.shape) for one in designs}) != 1:
        raise InputError("designs: give one or more, from one call of compare_designs")
    names, threshold = [one.name for one in designs], designs[0].threshold_db
    scale = common_scale([one.floor for one in designs], threshold)

    def picture(caption: str, figure: Any) -> str:
        figure.savefig(data := io.BytesIO(), format="png", dpi=130)
        source = "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
        image = f'<img alt="The map of {escape(caption)}" src="{source}">'
        return f"<figure><figcaption>{escape(caption)}</figcaption>{image}</figure>"

    first, *others = designs
    gains = [gain_map(one.floor, first.floor) for one in others]
    top = max([3, *(np.nanmax(abs(x), initial=0) for x in gains)])
    differences = "".join(
        picture(f"{one.name} over {first.name}", plot_gain(one.scene, one.floor.free, gain, top))
        for one, gain in zip(others, gains, strict=True)
    )
    maps = "".join(
        picture(f"{x.name}: {x.share:.1%}", plot_design(x.scene, x.floor, threshold, scale))
        for x in designs
    )
    users = _side_by_side(
        {f"U{k}": _decibels(x) for k, x in enumerate(one.users_db, start=1)} for one in designs
    )
    warnings = _warnings(designs)
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Designs of one floor</title><style>{_STYLE}</style></head><body>",
        "<h1>Designs of one floor</h1>",
        f"<h2>What each adds over {escape(first.name)}</h2>" * bool(others),
        _table(names[1:], _side_by_side(_added(one, first) for one in others)) * bool(others),
        f'<div class="maps">{differences}</div>' * bool(others),
        f"<h2>Each design</h2>{_table(names, results(designs))}",
        f"<p>All maps have one colour scale. The floor under {threshold:g} dB is hatched.</p>",
        f'<div class="maps">{maps}</div>',
        f"<h2>The users' SNR in dB</h2>{_table(names, users)}" * bool(users),
        f"<h2>Warnings</h2>{_list(warnings)}" * bool(warnings),
        "<h2>Assumptions</h2><p>Rows in which the designs differ are marked.",
        "Lengths are in metres.</p>",
        _table(names, _side_by_side(map(_assumptions, designs)), marks=True),
        _list(_METHOD + _WITH_A_RIS * any(one.scene.panels for one in designs)),
        f"<p>Simulated with risjax {risjax.__version__}.</p></body></html>\n",
    ]
    write_text(Path(path), "\n".join(parts).encode("ascii", "xmlcharrefreplace").decode())


def _added(one: Design, first: Design) -> dict[str, str]:
    enough = f"with {one.threshold_db:g} dB or more"

    def share(now: float, before: float) -> str:
        return f"{100 * (now - before):+.1f} points, to {now:.1%}"

    def level(now: float, before: float) -> str:
        if min(now, before) == -np.inf:
            return f"from {_decibels(before, ' dB')} to {_decibels(now, ' dB')}"
        return f"{now - before:+.1f} dB, to {now:.1f}"

    rows = {f"{'zones' if one.zones else 'floor'} {enough}": share(one.share, first.share)}
    if one.scene.zones == first.scene.zones:
        zones = enumerate(zip(one.scene._zone_names(), one.zones, first.zones, strict=True), 1)
        rows |= {f"Z{z} {name}": share(*both) for z, (name, *both) in zones}
    rows["median"] = level(one.median_db, first.median_db)
    rows["5th percentile"] = level(one.edge_db, first.edge_db)
    if np.array_equal(one.scene.make_users(), first.scene.make_users()):
        users = enumerate(zip(one.users_db, first.users_db, strict=True), 1)
        rows |= {f"U{k}": level(*both) for k, both in users}
    return rows


def _warnings(designs: Sequence[Design]) -> list[str]:
    """Each once, with the designs that it is about."""

    def about(message: str) -> str:
        names = [one.name for one in designs if message in one.remarks]
        return "All designs" if len(names) == len(designs) > 1 else ", ".join(names)

    messages = dict.fromkeys(message for one in designs for message in one.remarks)
    return [f"{about(message)}: {message}" for message in messages]


def _assumptions(design: Design) -> dict[str, str]:
    scene = design.scene
    radio, room = budget_defaults(scene.make_radio(), scene.make_room()).values()
    radio = radio.replace(interference=bool(radio.interference))
    stated = scene.radio.model_dump(exclude_defaults=True)
    obstacles: list[Any] = [*scene.walls, *scene.polygons, *scene.circles]
    ends = Counter((x.bottom or 0, x.top or scene.height) for x in obstacles)
    spans = (f"{count} from {bottom:g} to {top:g}" for (bottom, top), count in sorted(ends.items()))
    rows = {
        "channel": str(radio.channel),
        "height of the ceiling": f"{float(room.height):g}",
        "height of the map": f"{design.user_height:g}",
        "cells of the map": " × ".join(map(str, design.floor.free.shape[::-1])),
        "obstacles": _words({n: len(getattr(scene, n)) for n in ("walls", "polygons", "circles")}),
        "their heights": "; ".join(spans) or "none",
        "noise_dbm": f"{float(radio.noise_dbm):.1f}",
    }
    shown = _SETTINGS + _OF_PANELS * bool(scene.panels)
    rows |= {name: _words(stated.get(name, getattr(radio, name))) for name in shown}
    rows |= {name: _words(stated[name]) for name in MEANINGS if name in stated}
    if design.reflections is not None:
        slabs = slabs_of(room)
        kinds: dict[str, Any] = dict(
            zip(("outline", "floor", "ceiling"), slabs.shell[:, None], strict=True)
        )
        kinds["obstacles"] = np.vstack([slabs.walls, slabs.polygons, slabs.faces[:, 4:8]])
        rows["reflections traced"] = str(design.reflections)
        rows |= {f"material of the {name}": _materials(some) for name, some in kinds.items()}
    system = resolve(radio, room)
    for b, place in enumerate(scene.to_scene(room.stations)):
        usual = {
            "pattern": stated.get("pattern", "isotropic"),
            "plane": system.stations.at(b).plane,
        }
        rows[f"BS {b}"] = _antenna(place, usual, scene.base_stations[b])
    places = scene.to_scene(scene.make_panels().position)
    for j, own in enumerate(system.panels.first(len(places))):
        ideal = (
            {"phases": "ideal"} if not (own.is_fixed or radio.response or radio.phase_bits) else {}
        )
        usual = {"kind": own.kind, "size": panel_size_in_words(own, system.spectrum)} | ideal
        rows[f"panel {j + 1}"] = _antenna(places[j], usual, scene.panels[j], "size", "elements")
    places, usual = (
        scene.to_scene(scene.make_users()),
        {"pattern": stated.get("user_pattern", "isotropic")},
    )
    rows |= {f"U{k + 1}": _antenna(places[k], usual, x) for k, x in enumerate(scene.users)}
    names = enumerate(zip(scene._zone_names(), scene.zones, strict=True), start=1)
    return rows | {f"weight of Z{z} {name}": f"{zone.weight:g}" for z, (name, zone) in names}


def _antenna(place: list[float], usual: dict[str, Any], table: Any, *said: str) -> str:
    own = table.model_dump(exclude_defaults=True, exclude={"position", *said})
    return _words({"at": [round(x, 2) for x in place]} | usual | own)


def _materials(rows: Any) -> str:
    def one(kind: float, permittivity: float, conductivity: float, metres: float) -> str:
        name = KINDS[int(kind)] or f"permittivity {permittivity:.3g}, {conductivity:.3g} S/m"
        return f"{name}, {1000 * metres:.3g} mm"

    return "\n".join(dict.fromkeys(one(*row) for row in np.asarray(rows).tolist())) or "none"


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return "\n".join(f"{name}: {_words(x)}" for name, x in value.items())
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_words, value))})"
    return (
        f"{value:.10g}" if isinstance(value, float) else "not set" if value is None else str(value)
    )


def _decibels(value: float, unit: str = "") -> str:
    return f"{value:.1f}{unit}" if value > -np.inf else "no path"


def _side_by_side(columns: Iterable[dict[str, str]]) -> list[list[str]]:
    columns = list(columns)
    names = dict.fromkeys(name for column in columns for name in column)
    return [[name, *(column.get(name, "") for column in columns)] for name in names]


def _table(names: list[str], rows: list[list[str]], *, marks: bool = False) -> str:
    def line(name: str, *cells: str) -> str:
        is_alike = len(set(cells)) == 1
        tags = [f"<td>{escape(cell)}</td>" for cell in cells]
        tags = (
            [f'<td colspan="{len(cells)}">{escape(cells[0])}</td>'] if marks and is_alike else tags
        )
        mark = ' class="differs"' * (marks and not is_alike)
        return f'<tr{mark}><th scope="row">{escape(name)}</th>{"".join(tags)}</tr>'

    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in ["", *names])
    body = "\n".join(line(*row) for row in rows)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="wide">{table}</div>'


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"
