"""Zones and users as what is served, and designs side by side."""

import itertools
import json
import os
import re
import subprocess
import sys
import tracemalloc
from html.parser import HTMLParser

import jax
import numpy as np
import pytest
import shapely
from plain_geometry import SQUARE, square_scene

import risjax as rj
from risjax.cli.main import main
from risjax.geometry.zones import exact_weights

# From (5, 5), the walls hide a large wedge on the right and a small one on the left.
WALLS = [{"start": [7, 3], "end": [7, 7]}, {"start": [2, 4.5], "end": [2, 5.5]}]
LEFT, MIDDLE = (
    [[0, 4.375], [1.25, 4.375], [1.25, 5.625], [0, 5.625]],
    [[5, 5], [7.5, 5], [7.5, 6.25], [5, 6.25]],
)
ZONES = [{"vertices": LEFT, "weight": 3, "name": "desk"}, {"vertices": MIDDLE}]
SCENE = square_scene(walls=WALLS, zones=ZONES, users=[{"position": [1, 5]}, {"position": [4, 4]}])


def run(capsys, *words):
    status = main([*map(str, words)])
    out, err = capsys.readouterr()
    assert status == 0, err
    return [json.loads(line) for line in out.splitlines()] if "--json" in words else out


def saved(folder, name="floor.json", **keys):
    (folder / name).write_text(json.dumps(SCENE | keys))
    return folder / name


def test_a_share_is_weighted_by_the_square_metre():
    room = rj.parse_scene(SCENE).make_room()
    # The desk is dark, and the other zone, twice as large, is lit up to x = 7.
    assert rj.coverage(room, grid=80) == pytest.approx(2 * 0.8 / (3 + 2))
    assert rj.coverage(room.replace(zones=None), grid=80) > 0.7


@pytest.mark.parametrize(
    ("zone", "words"),
    [
        ({"vertices": LEFT, "weight": 0}, "weight"),
        ({"vertices": LEFT, "wieght": 2}, "vertices, and optionally its weight"),
        ([[11, 0], [12, 0], [12, 1]], "outside the outline"),
        ([[0, 0], [1, 1], [1, 0], [0, 1]], "crosses or touches itself"),
    ],
)
def test_a_bad_zone_is_refused(zone, words):
    with pytest.raises(rj.InputError, match=rf"zones\[1\].*{words}"):
        rj.make_room(SQUARE, [[5, 5]], zones=[LEFT, zone])


@pytest.mark.slow
@pytest.mark.parametrize("weight", [5, 0.37])
def test_the_search_finds_the_best_weighted_pair(weight):
    zones = [{"vertices": LEFT, "weight": weight}, [[7.2, 2], [10, 2], [10, 9], [7.2, 8]]]
    walls = [[w["start"], w["end"]] for w in WALLS] + [[[7, 5], [9.3, 5.2]]]
    room = rj.make_room(SQUARE, [[5, 5]], walls=walls, zones=zones)
    found = rj.plan_placement(room, 2, grid=48, step=2.5)
    cells = rj.coverage_map(room, found.candidates, grid=48)
    inside = [
        shapely.contains_xy(shapely.Polygon(z), *np.moveaxis(cells.centres, 2, 0))
        for z in (LEFT, zones[1])
    ]
    weights, views = weight * inside[0] + inside[1], np.asarray(cells.panels | cells.stations[:1])
    best = max(np.average(a | b, weights=weights) for a, b in itertools.combinations(views, 2))
    assert (
        found.coverage
        == found.coverage_bound
        == pytest.approx(best, abs=1e-9 if weight == 5 else 1e-3)
    )
    assert rj.coverage(room, found.panels, grid=48) == pytest.approx(best, abs=1e-3)
    speck = rj.make_room(SQUARE, [[5, 5]], zones=[[[1, 1], [1.01, 1], [1, 1.01]]])
    with pytest.raises(rj.InputError, match="holds no cell"):
        rj.plan_placement(speck, 1, grid=48)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the zones' weights are too far apart")
@pytest.mark.parametrize("weight", [15, 1000])
def test_no_cell_of_a_light_zone_is_lost(weight):
    heavy = {"vertices": [[0, 0], [5, 0], [5, 10], [0, 10]], "weight": weight}
    room = rj.make_room(SQUARE, [[2, 5]], walls=[[[9.8, 1], [9.8, 9]]], zones=[heavy, SQUARE])
    found = rj.plan_placement(room, 0, method="greedy", grid=64).coverage
    assert found < 1 and found == pytest.approx(float(rj.coverage(room, grid=64)), abs=1e-3)


@pytest.mark.release
@pytest.mark.parametrize("threshold", [[], ["--threshold-db", 5]])
def test_place_serves_the_zones_or_the_users_and_budget_reports_them(threshold, tmp_path, capsys):
    radio = {"channel": "physical", "carrier_ghz": 28, "panel_elements": [24, 24]}
    path, out = saved(tmp_path, radio=radio, panel_width=0), tmp_path / "placed.json"
    place = "place", path, "--panels", 1, "--grid", 32, "--step", 1, "--save", out, *threshold
    budget = "budget", out, "--grid", 32, "--threshold-db", 5 if threshold else -200, "--json"
    for serve in ("zones", "users"):
        (placed,), (found,) = run(capsys, *place, "--serve", serve, "--json"), run(capsys, *budget)
        assert placed["serves"] == serve and placed["coverage"] > placed["direct"] + 0.3
        desk, other = (zone["share"] for zone in found["zones"])
        assert found["share"] == pytest.approx((3 * desk + 2 * other) / 5)
        share = found["share"] if serve == "zones" else found["users_served"] / 2
        assert placed["coverage"] == pytest.approx(share)
    assert found["users_served"] == 2 and found["zones"][0]["name"] == "desk"
    assert "28 GHz, and a RIS of 24 x 24 elements, 12.8 x 12.8 cm" in run(capsys, *place)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_compare_gives_the_budgets_figures_and_keeps_names_as_text(tmp_path, capsys):
    name = '<script>alert("$x$ & é")</script>'
    common = {
        "radio": {"channel": "physical", "carrier_ghz": 28},
        "zones": [ZONES[0] | {"name": name}, ZONES[1]],
    }
    stations = [{"position": [5, 5, 3]}, {"position": [1, 1, 3]}]
    paths = saved(tmp_path, **common), saved(tmp_path, "b.json", base_stations=stations, **common)
    flags, out = ("--grid", 32, "--json"), tmp_path / "report.html"
    designs = run(capsys, "compare", *paths, "--names", "one", name, "--out", out, *flags)
    for design, budget in zip(
        designs, run(capsys, "budget", *paths, "--station", "best", *flags), strict=True
    ):
        assert [design[key] for key in ("share", "zones")] == [budget["share"], budget["zones"]]
        assert design["snr_db"] == pytest.approx(budget["snr_db"])
    assert designs[0]["median_db"] is None and designs[1]["median_db"] > 10
    page = Page(out.read_text())
    sources = [x[key] for _, x in page.tags for key in ("src", "href") if key in x]
    assert len(sources) == 3 and all(x.startswith("data:image/png") for x in sources)
    assert "script" not in dict(page.tags) and page.text.count(name) > 3
    assert re.search(r"carrier_ghz\s*28", page.text)
    result = page.text[: page.text.index("Each design")]
    assert f"{100 * (designs[1]['share'] - designs[0]['share']):+.1f} points" in result
    assert f"from no path to {designs[1]['median_db']:.1f} dB" in result
    assert "RIS" not in page.text and "panel" not in page.text


def test_designs_of_another_floor_are_refused(tmp_path, capsys):
    other = saved(tmp_path, "b.json", outline=[[0, 0], [12, 0], [12, 10], [0, 10]])
    assert (
        main(["compare", str(saved(tmp_path)), str(other), "--out", str(tmp_path / "r.html")]) == 2
    )
    assert (
        "b: has another outline" in capsys.readouterr().err and not (tmp_path / "r.html").exists()
    )


@pytest.mark.release
def test_a_program_from_the_disk_feeds_one_that_is_new(tmp_path):
    """Its results' types have been pickled, and must not reach the new program's loops."""
    env = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "programs")}
    for keys in ({}, {"panels": [{"position": [3, 0]}]}):
        words = (
            "compare",
            saved(tmp_path, users=[], **keys),
            "--grid",
            "32",
            "--channel",
            "physical",
        )
        subprocess.run([sys.executable, "-m", "risjax", *words], env=env, cwd=tmp_path, check=True)
    assert "1 RIS" in (tmp_path / "comparison.html").read_text()


def test_many_zones_take_the_memory_of_one_map():
    zones = [np.add([[0.1, 0.1], [0.9, 0.1], [0.9, 0.9]], divmod(i, 10)) for i in range(100)]
    room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5]], zones=zones)
    program = jax.jit(lambda room: rj.coverage(room, grid=512)).lower(room).compile()
    assert program.memory_analysis().temp_size_in_bytes < 20 * 512**2
    tracemalloc.start()
    weights = exact_weights(room, np.ones((512, 512), bool))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * 512**2 and weights.mean() == pytest.approx(0.32, abs=0.01)
