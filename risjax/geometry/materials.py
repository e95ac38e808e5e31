"""What a room is made of. Only the channel "traced" asks."""

import re
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike

from risjax import itu, limits
from risjax.checks import values
from risjax.checks.arrays import is_traced, reals
from risjax.checks.calls import checked, checked_keywords
from risjax.errors import InputError
from risjax.geometry.room import Room, Slabs

DEFAULTS = {
    "outline": "concrete",
    "floor": "concrete",
    "ceiling": "ceiling_board",
    "walls": "plasterboard",
}
KINDS = (None, *itu.BANDS)
"""By their number in `Slabs`. `None` is the user's own."""
_SHELL = ("outline", "floor", "ceiling")
_RULES = {name: values.optional(reals(*ends)) for name, ends in limits.MATERIAL.items()}


@checked_keywords
class Material(struct.PyTreeNode):
    """One wall's material, by a name from ITU-R P.2040 or by your own numbers.

    The numbers may be differentiated.

    Attributes:
        name: A name such as "concrete", or `None` for your own numbers.
        thickness: In metres. A named material has a usual one.
        permittivity: The real part of the relative permittivity.
        conductivity: In siemens per metre.

    >>> glass = rj.Material("glass", thickness=0.006)
    >>> mine = rj.Material(permittivity=2.7, conductivity=0.2, thickness=0.025)
    """

    name: str | None = struct.field(pytree_node=False, default=None)
    thickness: ArrayLike | None = None
    permittivity: ArrayLike | None = None
    conductivity: ArrayLike | None = None

    def _checked(self, name: str) -> "Material":
        read = {key: rule(f"{name}.{key}", getattr(self, key)) for key, rule in _RULES.items()}
        missing = [key for key, value in read.items() if value is None]
        if self.name is None and missing:
            raise InputError(f"{name} needs a name such as 'concrete', or else its {missing[0]}")
        if self.name is None:
            return self.replace(**read)
        if not {"permittivity", "conductivity"} <= {*missing}:
            raise InputError(f"{name} has a name and numbers of its own; give one or the other")
        return self.replace(name=itu.material_name(values.text(f"{name}.name", self.name)), **read)


@checked_keywords
class Materials(struct.PyTreeNode, kw_only=True):
    """A `Material`, or just its name, for each part of a room.

    Attributes:
        outline: Of the outer wall; by default concrete.
        floor: By default concrete.
        ceiling: By default ceiling board.
        walls: One for all inner walls, or one for each; by default plasterboard.
        polygons: One for all polygons, by default that of the walls. Only `make_room` takes one for
            each.
    """

    outline: Material | str | None = None
    floor: Material | str | None = None
    ceiling: Material | str | None = None
    walls: Material | str | Sequence[Material | str | None] | None = None
    polygons: Material | str | Sequence[Material | str | None] | None = None

    def __post_init__(self) -> None:
        for part, given in vars(self).items():  # a pytree holds no text, and a hash no list
            several = isinstance(given, list | tuple)
            object.__setattr__(self, part, tuple(map(_named, given)) if several else _named(given))

    def _checked(self, name: str) -> "Materials":
        one = values.optional(lambda name, given: values.instance(name, given, Material))

        def read(part: str, given: Any) -> Any:
            if isinstance(given, tuple) and part not in _SHELL:
                return values.several(f"{name}.{part}", given, one)
            return one(f"{name}.{part}", given)

        return self.replace(**{part: read(part, given) for part, given in vars(self).items()})


@checked()
def with_materials(room: Room, materials: Materials) -> Room:
    """Give a room these materials, in place of any that it had. Gradients reach them.

    A wall with two faces stays one wall, of the polygons' material.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        materials: What each part of the room is made of.

    Returns:
        The new `Room`.

    >>> room = rj.make_room([[0, 0], [9, 0], [9, 6], [0, 6]], [[2, 3]], walls=[[[5, 0], [5, 6]]])
    >>> room = rj.with_materials(room, rj.Materials(walls=rj.Material("brick", 0.1)))
    """
    if isinstance(materials.polygons, tuple):
        raise InputError("materials.polygons: a room's polygons are merged; give one for all")
    walls, polygons = len(room.walls), len(room.polygon_mask)
    if room.materials is None or not len(room.materials.faces):
        return room.replace(materials=make_slabs(materials, walls, polygons))
    slabs, old = make_slabs(materials, walls, polygons + 1), room.materials.faces
    ends, paired = old[:, :4], old[:, 8:]  # the others lose their length
    faces = jnp.hstack([ends * paired, slabs.polygons[-1:] * paired, paired])
    return room.replace(materials=slabs.replace(polygons=slabs.polygons[:-1], faces=faces))


def parse_material(flag: str, text: str) -> Material:
    """From NAME[:METRES], as a flag gives it."""
    if not (found := re.fullmatch(r"([^:]*)(?::\s*(\d*\.?\d+(?:e-?\d+)?))?\s*", text)):
        raise InputError(f"{flag}: {text[:80]!r} is not NAME[:METRES], as in 'brick:0.1'")
    return Material(itu.material_name(found[1]), float(found[2]) if found[2] else None)


def make_slabs(materials: Materials, walls: int, polygons: int) -> Slabs:
    """With a row for each wall and each polygon."""
    shared = None if isinstance(materials.walls, tuple) else materials.walls
    parts = {part: (getattr(materials, part),) for part in _SHELL} | {
        "walls": _each("walls", materials.walls, walls),
        "polygons": _each("polygons", materials.polygons or shared, polygons),
    }
    xp: Any = jnp if is_traced(materials) else np
    assumed: dict[str, None] = {}

    def row(part: str, given: Material | None) -> list[Any]:
        is_named = given is not None
        given = given or Material(DEFAULTS.get(part, DEFAULTS["walls"]))
        thickness = itu.COATING if given.name == "coated_glass" else given.thickness
        if thickness is None:
            thickness = itu.USUAL_THICKNESS[str(given.name)]
        if not is_named:
            assumed[f"{part} of {1000 * thickness:g} mm {given.name}"] = None
        own = (0, 0) if given.name else (given.permittivity, given.conductivity)
        return [KINDS.index(given.name), *own, thickness]

    def table(*names: str) -> Any:
        rows = [row(part, given) for part in names for given in parts[part]]
        return xp.asarray(rows, None if xp is jnp else np.float32).reshape(-1, 4)

    no_faces: Any = np.zeros((0, 9), np.float32)
    return Slabs(table(*_SHELL), table("walls"), table("polygons"), no_faces, tuple(assumed))


def slabs_of(room: Room) -> Slabs:
    """The room's own, or else the defaults."""
    counts = len(room.walls), len(room.polygon_mask)
    slabs = room.materials or make_slabs(Materials(), *counts)
    if (len(slabs.walls), len(slabs.polygons)) != counts:
        raise InputError("room.materials are for other walls; set them again by with_materials")
    return slabs


def _named(given: Any) -> Any:
    return Material(given) if isinstance(given, str) else given


def _each(part: str, given: Any, count: int) -> tuple[Material | None, ...]:
    if isinstance(given, tuple) and len(given) != count:
        raise InputError(f"materials.{part}: {len(given)} given for {count} {part}; give one each")
    return given if isinstance(given, tuple) else (given,) * count
