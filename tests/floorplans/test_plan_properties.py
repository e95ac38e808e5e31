"""Any input gives a sound scene or a clear error."""

import io
import json
import re

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from plan_drawings import ROOM, feature, floor_of, new_drawing, walls_of

from risjax.errors import InputError
from risjax.floorplans import import_plan

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
STATION = (4.4, 3.3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("plans")


def scene_or_none(path, text, **options):
    path.write_text(text)
    try:
        scene = import_plan(path, base_station=STATION, **options).scene
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
        assert not re.search(r"polygons\[|faces\[|walls\[|outline:", str(error))  # our own fault
        return None
    assert floor_of(scene).contains(shapely.Point(STATION))
    return scene


# Whole metres make lines touch and overlap, and the nudges make them nearly do so.
coordinate = st.builds(
    float.__add__, st.integers(0, 10).map(float), st.sampled_from([0, 0, 0, 1e-9, 1e-4, 3e-3, 0.2])
)
runs = st.lists(st.lists(st.tuples(coordinate, coordinate), min_size=2, max_size=5), max_size=6)


@pytest.mark.slow
@quick
@given(runs=runs, walled=st.booleans(), keep=st.booleans())
def test_no_line_crosses_the_floor_without_being_a_wall(folder, runs, walled, keep):
    runs = runs + [ROOM] * walled
    scene = scene_or_none(
        folder / "a.geojson", json.dumps(feature("MultiLineString", runs)), keep_closed_rooms=keep
    )
    if scene is not None:
        floor, drawn = floor_of(scene), shapely.MultiLineString(runs)
        firm, bare = walls_of(scene, mountable=True), walls_of(scene, mountable=False)
        kept = shapely.union_all(shapely.buffer([floor.boundary, firm, bare], 0.012))
        assert (shapely.intersection(drawn, floor, grid_size=1e-5) - kept).length < 1e-6
        assert (firm - floor.buffer(0.012)).length < 1e-6


WORDS = ["type", "features", "geometry", "geometries", "coordinates", "properties", "level", "tags"]
KINDS = ["Feature", "FeatureCollection", "GeometryCollection", "Polygon", "Point", "LineString"]
junk = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(KINDS) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=6,
)


@quick
@given(data=st.data())
def test_geojson_with_any_part_replaced(folder, data):
    door = feature("Point", [10, 8], door="yes", width=1)
    hall = feature("Polygon", [ROOM], level=0, relations=[{"reltags": {"level": 0}}])
    root = holder = json.loads(json.dumps({"type": "FeatureCollection", "features": [hall, door]}))
    while True:
        key = data.draw(
            st.sampled_from(list(holder if type(holder) is dict else range(len(holder))))
        )
        if not isinstance(holder[key], list | dict) or data.draw(st.integers(0, 5)) == 5:
            break
        holder = holder[key]
    holder[key] = data.draw(junk)
    scene_or_none(folder / "b.geojson", json.dumps(root))


@pytest.fixture(scope="module")
def dxf_lines():
    document = new_drawing(ROOM)
    block = document.blocks.new("things")
    block.add_lwpolyline([(0, 0, 0.5), (1, 0, 0), (1, 1, 0)], "xyb", close=True)
    block.add_arc((0, 2), 0.5, 0, 90)
    block.add_open_spline([(0, 3), (1, 4), (2, 3), (3, 4)])
    document.modelspace().add_blockref("things", (6, 2), dxfattribs={"layer": "Walls"})
    document.write(stream := io.StringIO())
    return stream.getvalue().splitlines()


@pytest.mark.slow
@quick
@given(data=st.data())
def test_dxf_with_any_line_replaced(folder, dxf_lines, data):
    text = np.array(dxf_lines, dtype=object)
    index = data.draw(st.integers(dxf_lines.index("BLOCKS"), dxf_lines.index("OBJECTS")))
    words = ["", "0", "-1", "1e300", "1e-300", "nan", "inf", "99999", "x", "ENDSEC", "1\n2"]
    text[index] = data.draw(st.sampled_from(words))
    scene_or_none(folder / "c.dxf", "\n".join(text), layers=["*"])
