"""What a GeoJSON feature is to a radio wave, by its tags: plain, OpenStreetMap's or IMDF's."""

import contextlib
import re
from enum import Enum, auto
from typing import Any, NamedTuple

from risjax.errors import InputError
from risjax.floorplans.drawing import AIR, Substance, printable
from risjax.itu import material_name

Tags = dict[str, Any]
UNNAMED = "features"  # the layer of those that name none


class Kind(Enum):
    WALL = auto()  # each of its lines
    SOLID = auto()  # the same, around no room
    LEVEL = auto()  # the same, and its holes are outdoors
    FOOTPRINT = auto()  # a wall, unless it is another storey's and cuts through this one
    OPEN = auto()  # floor without walls of its own
    VOID = auto()  # the same, with nothing to stand on
    DOOR = auto()
    ROUTE = auto()
    OTHER = auto()  # no wall, unless the user chooses its layer


class Role(NamedTuple):
    kind: Kind
    layer: str
    material: Substance | None = None


_OUTDOORS = (
    *("landuse", "railway", "natural", "leisure", "waterway", "highway"),
    *("aeroway", "public_transport", "man_made"),
)
# In a file that maps no indoor spaces, these may mean anything.
_NOT_INDOORS = ("building:part", "barrier", "power", "boundary", "route", "place")
_SPACES = ("room", "area", "corridor", "level")
_OPEN_UNITS = {
    *("walkway", "walkway.island", "movingwalkway", "ramp", "steps", "escalator", "footbridge"),
    *("unenclosedarea", "platform", "road", "terrace", "vegetation"),
}
_BUILT_UNITS = {"brick", "concrete", "drywall", "glass", "wood", "column", "structure"}
_SYNONYMS = {"drywall": "plasterboard", "reinforced_concrete": "concrete", "bricks": "brick"}
_SYNONYMS |= dict.fromkeys(("steel", "aluminium", "aluminum", "iron"), "metal")


def word(tags: Tags, key: str) -> str:
    """A tag's value in lower case, or nothing if it is absent or denied."""
    text = str(tags.get(key, "")).strip().lower()
    return "" if text in ("no", "false", "0") else text


def is_marked(tags: Tags, *names: str) -> bool:
    kinds = [word(tags, key) for key in ("type", "kind", "indoor")]
    return any(name in kinds or word(tags, name) for name in names)


def maps_indoors(tags: Tags) -> bool:
    """Whether this is a space of Simple Indoor Tagging, or of the scheme before it."""
    return word(tags, "indoor") in _SPACES or "buildingpart" in tags


def role_of(tags: Tags, *, is_ring: bool, has_level: bool, indoors: bool) -> Role:
    """`indoors` says that the file maps indoor spaces, so that not every line is a wall."""
    if "feature_type" in tags:
        return _imdf_role(tags)
    layer, indoor = printable(tags.get("layer", "")) or UNNAMED, word(tags, "indoor")
    if (indoors or indoor) and re.fullmatch(r"[-+]?\d", layer):  # OpenStreetMap's order of height
        layer = UNNAMED
    uses = [word(tags, key) for key in _OUTDOORS]
    if is_ring and "platform" in uses and (has_level or indoor) and indoor not in ("room", "wall"):
        return Role(Kind.OPEN, "platform", AIR)
    if indoor in ("area", "corridor"):
        return Role(Kind.OPEN if is_ring else Kind.ROUTE, layer)
    if indoor in ("wall", "column"):
        kind = Kind.SOLID if indoor == "column" or word(tags, "area") else Kind.WALL
        material = _material(word(tags, "material")) if layer == UNNAMED else None
        return Role(kind, material["name"] if material else layer, material)
    if not is_ring and is_marked(tags, "door", "entrance"):
        return Role(Kind.DOOR, layer)
    if indoor in ("room", "level") or "buildingpart" in tags or "room" in tags:
        return Role(Kind.LEVEL if indoor == "level" else Kind.WALL, layer)
    if "highway" in tags and not is_ring:
        return Role(Kind.ROUTE, layer)  # these run down the middle of corridors
    if "roof" in (word(tags, "building"), word(tags, "building:part")):
        return Role(Kind.OTHER, "roofs")
    if word(tags, "building"):
        return Role(Kind.FOOTPRINT, layer)
    if "elevator" in uses or word(tags, "barrier") == "wall":
        return Role(Kind.WALL, layer)
    if is_ring and "highway" in tags and indoor:
        return Role(Kind.OPEN, layer)
    is_thing = not is_ring or word(tags, "amenity") in ("parking", "bench", "fountain")
    keys = [*_OUTDOORS, *_NOT_INDOORS * indoors, *["amenity"] * (indoors and is_thing)]
    if key := next((key for key in keys if key in tags), None):
        return Role(Kind.OTHER, key)
    if indoors and not has_level and not indoor and layer == UNNAMED:
        return Role(Kind.OTHER, "not indoors")
    return Role(Kind.WALL, layer)


def _imdf_role(tags: Tags) -> Role:
    kind, category = printable(word(tags, "feature_type")), printable(word(tags, "category"))
    if kind == "opening":
        door = tags.get("door")
        material = _material(word(door, "material")) if isinstance(door, dict) else None
        return Role(Kind.DOOR, f"{kind} ({material['name']})" if material else kind, material)
    if word(tags, "outdoor"):
        return Role(Kind.OTHER, "outdoors")
    if kind == "level":
        return Role(Kind.LEVEL, kind)
    if kind != "unit":
        is_wall = (kind, category) == ("fixture", "wall")
        return Role(Kind.SOLID, "wall") if is_wall else Role(Kind.OTHER, kind)
    if category in _BUILT_UNITS:
        return Role(Kind.SOLID, category, _material(category))
    if category == "opentobelow":
        return Role(Kind.VOID, category)
    edge = AIR if category == "platform" else None
    return Role(Kind.OPEN if category in _OPEN_UNITS else Kind.WALL, category or kind, edge)


def _material(name: str) -> Substance | None:
    with contextlib.suppress(InputError):
        return {"name": material_name(_SYNONYMS.get(name, name))}
    return None
