"""Geometry by shapely in float64, which shares no code with the kernels."""

import json
import re
from pathlib import Path

import numpy as np
import shapely

ROOT = Path(__file__).parent.parent
SQUARE = [[0, 0], [10, 0], [10, 10], [0, 10]]
L_SHAPE = [[0, 0], [18, 0], [18, 7], [8, 7], [8, 14], [0, 14]]


def reference(name):
    lines = (ROOT / "tests" / "reference" / f"{name}.jsonl").read_text().splitlines()
    return [json.loads(line) for line in lines]


def public_kernels():
    """The functions that the manual calls kernels."""
    table = (ROOT / "docs/reference/api.md").read_text("utf-8")
    rows = re.findall(r"^\| .*? \|(.*?)\|", table, re.M)
    return {name for row in rows for name in re.findall(r"`([a-z_]+)`", row)}


def square_scene(**keys):
    return {"format": 1, "outline": SQUARE, "base_stations": [{"position": [5, 5, 3]}]} | keys


def sees(viewer, targets, *, outline, circles=(), walls=(), polygons=(), margin=0.0):
    """Whether each line from `viewer` keeps more than `margin` from every obstacle."""
    lines = shapely.linestrings([[viewer, target] for target in targets])
    clear = shapely.covers(shapely.Polygon(outline).buffer(1e-9 - margin), lines)
    for x, y, radius in circles:
        clear &= shapely.distance(lines, shapely.Point(x, y)) > radius + margin
    for shape in [*map(shapely.LineString, walls), *map(shapely.Polygon, polygons)]:
        clear &= shapely.distance(lines, shape) > margin
    return clear


def is_free(points, *, outline, circles=(), polygons=(), **_):
    free = shapely.contains_xy(shapely.Polygon(outline), points)
    for x, y, radius in circles:
        free &= np.hypot(*(points - (x, y)).T) >= radius
    for polygon in polygons:
        free &= ~shapely.contains_xy(shapely.Polygon(polygon), points)
    return free


def exact_coverage(station, panels=(), *, outline, circles=(), walls=(), polygons=()):
    """By clipping each shadow from the floor. Panels are points, a hair off their walls."""
    discs = [shapely.Point(x, y).buffer(r, quad_segs=64) for x, y, r in circles]
    floor = shapely.Polygon(outline) - shapely.union_all([*discs, *map(shapely.Polygon, polygons)])
    rings = [np.asarray(ring, float) for ring in (outline, *polygons)]
    edges = [*walls, *(e for ring in rings for e in zip(ring, np.roll(ring, -1, 0), strict=True))]

    def view(eye):
        def shadow(points):
            away = points - eye
            turns = np.unwrap(np.angle(away @ [1, 1j]))
            fan = np.exp(1j * np.linspace(turns.min(), turns.max(), 5))
            return shapely.MultiPoint(
                [*points, *(eye + 200 * np.c_[fan.real, fan.imag])]
            ).convex_hull

        shapes = [*map(np.asarray, edges), *map(shapely.get_coordinates, discs)]
        return floor - shapely.union_all([shadow(x).buffer(0) for x in shapes])

    direct = view(np.asarray(station, float))
    lit = [view(np.asarray(p, float)) for p in panels if direct.contains(shapely.Point(p))]
    return shapely.union_all([direct, *lit]).area / floor.area
