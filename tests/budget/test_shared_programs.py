"""Edits of a scene that compile nothing, and the map that designs share."""

import tomllib
from functools import wraps

import jax
import numpy as np
import pytest
from plain_geometry import ROOT

import risjax as rj
from risjax.budget import sharing
from risjax.geometry.padding import for_tracer, only_station

FURNISHED = tomllib.loads((ROOT / "examples" / "furnished.toml").read_text("utf-8"))
DESK = {"vertices": [[9, 3.5], [11, 3.5], [11, 4.3], [9, 4.3]], "bottom": 0.68, "top": 0.73}
STATIONS = [*FURNISHED["base_stations"], {"position": [10, 3, 2.8]}]


@pytest.mark.parametrize(
    "edit",
    [
        {"polygons": [*FURNISHED["polygons"], DESK]},
        {"walls": FURNISHED["walls"][:1], "circles": [], "zones": []},
        {"radio": FURNISHED["radio"] | {"carrier_ghz": 26.5}},
        {"base_stations": STATIONS},
    ],
    ids=["desk", "fewer", "carrier", "station"],
)
def test_the_tracer_gets_the_same_types_after_an_edit(edit):
    def types(scene):
        leaves, structure = jax.tree.flatten(only_station(for_tracer(scene.make_room()), 0))
        return structure, [*map(jax.typeof, leaves)]

    assert types(rj.parse_scene(FURNISHED | edit)) == types(rj.parse_scene(FURNISHED))


def test_designs_share_each_base_stations_map(monkeypatch):
    made, make = [], sharing.scope_map
    monkeypatch.setattr(sharing, "scope_map", wraps(make)(lambda *x: made.append(x) or make(*x)))
    plain = {name: FURNISHED[name] for name in ("format", "outline", "base_stations")}
    plain["radio"] = {"channel": "physical", "carrier_ghz": 28}
    designs = {"one": plain, "same": plain, "two": plain | {"base_stations": STATIONS}}
    scenes = {name: rj.parse_scene(design) for name, design in designs.items()}
    found = rj.compare_designs(scenes, grid=16)
    assert len(made) == 2
    for design, scene in zip(found, scenes.values(), strict=True):
        alone = rj.snr_map(scene.make_room(), None, scene.make_radio(), grid=16)
        np.testing.assert_allclose(design.floor.snr_db, alone.snr_db, atol=1e-3)
