"""Base stations that are placed by their SNR, and the labels of a plan."""

import itertools
import json

import numpy as np
import pytest

import risjax as rj
from risjax.cli.main import main

HARDWARE = {"pattern": "tr38901", "plane": "yz", "azimuth_deg": -25, "power_dbm": 30}
SCENE = {
    "format": 1,
    "outline": [[0, 0], [14, 0], [14, 9], [0, 9]],
    "base_stations": [{"position": [0.4, 7.8, 2.6], **HARDWARE}],
    "walls": [{"start": [9, 0], "end": [9, 7]}],
    "radio": {"carrier_ghz": 28, "channel": "physical"},
}


@pytest.mark.slow
def test_an_added_base_station_is_like_the_first_and_beats_any_on_a_lattice(tmp_path, capsys):
    path, out = tmp_path / "floor.json", tmp_path / "placed.json"
    path.write_text(json.dumps(SCENE))
    words = f"place {path} --add-stations 1 --threshold-db 40 --grid 32 --step 2 --save {out}"
    assert main(words.split()) == 0
    printed = "".join(capsys.readouterr())
    assert "roved" not in printed and "RIS" not in printed
    first, second = (placed := rj.load_scene(out)).base_stations
    assert first == rj.parse_scene(SCENE).base_stations[0]
    assert second.model_dump(exclude={"position"}) == first.model_dump(exclude={"position"})

    def share(place):
        scene = placed.with_stations([first.position, place])
        return float(rj.snr_map(scene.make_room(), None, scene.make_radio(), grid=32).share(40))

    others = [share([x, y, 2.6]) for x in (0.5, 3, 6, 9.5, 12) for y in (1, 3, 5, 8)]
    assert share(second.position) >= max(others) - 0.005 > min(others) + 0.1
    assert f"{share(second.position):.1%} above 40 dB" in printed


@pytest.mark.parametrize(
    ("counts", "message"),
    [({"stations": 2, "add_stations": 1}, "replaces"), ({"add_stations": 0}, "new base stations")],
)
def test_counts_that_make_no_sense_are_refused(counts, message):
    with pytest.raises(rj.InputError, match=message):
        rj.plan_placement(rj.parse_scene(SCENE).make_room(), **counts)


def test_a_material_that_is_named_is_no_assumption():
    materials = {"outline": "brick", "floor": "wood", "walls": "glass"}
    (assumed,) = rj.parse_scene(SCENE | {"materials": materials}).make_room().materials.assumed
    assert assumed.startswith("ceiling")


@pytest.mark.slow
def test_no_label_covers_another():
    desk = {"vertices": [[4, 4], [5, 4], [5, 5], [4, 5]], "top": 0.7}
    room = rj.parse_scene(SCENE | {"polygons": [desk]}).make_room()
    users = 4.2 + np.random.default_rng(0).uniform(0, 0.3, (5, 2))
    figure = rj.plot_coverage(room, users=users)
    figure.draw_without_rendering()
    boxes = [x.get_window_extent() for x in figure.axes[0].texts if x.get_visible()]
    assert len(boxes) == 6 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
