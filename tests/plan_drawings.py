"""Small plans that the importer's tests draw for themselves, and ways to measure the result."""

import json
from itertools import pairwise

import ezdxf
import numpy as np
import shapely

from risjax.floorplans import import_plan

ROOM = [(0, 0), (10, 0), (10, 8), (0, 8), (0, 0)]


def new_drawing(*runs, version="R2010", units=6, layer="Walls"):
    """A DXF document with each run of points drawn as separate lines."""
    document = ezdxf.new(version, units=units)
    add_lines(document.modelspace(), *runs, layer=layer)
    return document


def add_lines(layout, *runs, layer="Walls"):
    for run in runs:
        for start, end in pairwise(run):
            layout.add_line(tuple(start), tuple(end), dxfattribs={"layer": layer})


def import_drawing(folder, document, base_station=(1, 1), layers=("walls",), **options):
    document.saveas(folder / "plan.dxf")
    return import_plan(folder / "plan.dxf", base_station=base_station, layers=layers, **options)


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": np.array(coordinates, dtype=object).tolist()}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def import_features(folder, *features, base_station=(1, 1), crs=None, **options):
    path = folder / "plan.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, "crs": crs}))
    return import_plan(path, base_station=base_station, **options)


def rectangle(x0, y0, x1, y1):
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]


def turned(points, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array(points) @ [[cos, sin], [-sin, cos]]


def in_drawing(scene, shape):
    return shapely.transform(
        shape, lambda points: scene.source.origin + points / scene.source.scale
    )


def floor_of(scene):
    """The free floor, in the drawing's coordinates."""
    solids = [shapely.Polygon(polygon.vertices) for polygon in scene.polygons]
    floor = shapely.Polygon(scene.outline)
    assert shapely.is_valid([floor, *solids]).all()
    floor -= shapely.union_all(solids)
    for circle in scene.circles:
        floor -= shapely.Point(circle.center).buffer(circle.radius, quad_segs=64)
    return in_drawing(scene, floor)


def walls_of(scene, *, mountable):
    """The scene's walls of one kind, in the drawing's coordinates."""
    ends = [[wall.start, wall.end] for wall in scene.walls if wall.mountable == mountable]
    return in_drawing(scene, shapely.MultiLineString(ends))
