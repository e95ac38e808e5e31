"""The user's choices for one import, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any

import numpy as np
import shapely

from risjax import limits
from risjax.checks import values
from risjax.checks.calls import rule_for
from risjax.errors import InputError, require_choice, require_range
from risjax.floorplans.drawing import Substance, printable
from risjax.floorplans.units import UNITS, Unit
from risjax.geometry.materials import Material, parse_material


@dataclass(frozen=True, kw_only=True)
class Options:
    """As `import_plan` describes them."""

    layers: Sequence[str]
    glass: Sequence[str]
    doors: Sequence[str]
    material: Sequence[tuple[str, Substance]]
    units: str | None
    scale: float | None
    level: str | None
    crop: Sequence[float] | None
    wall_thickness: float
    max_gap: float
    closed_doors: bool
    keep_closed_rooms: bool
    cut_height: float | None
    up: str | None
    allow_outside: bool

    def __post_init__(self) -> None:
        require_range("--wall-thickness", self.wall_thickness, 0, 3)
        require_range("--max-gap", self.max_gap, 0, 100)
        if self.crop is not None:
            numbers("--crop", self.crop, 4)
        if self.units is not None:
            require_choice("--units", self.units, UNITS)
        if self.scale is not None:
            require_range("--scale", self.scale, 1e-9, 1e6)
        if self.units is not None and self.scale is not None:
            raise InputError("--units and --scale both give the size; keep one")
        if self.cut_height is not None:
            require_range("--cut-height", self.cut_height, 0.01, limits.SCENE_METRES)
        if self.up is not None:
            require_choice("--up", self.up, ("y", "z"))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        return cls(**{one.name: arguments[one.name] for one in fields(cls)})

    @property
    def are_plain(self) -> bool:
        """Whether they ask for the plan as it stands."""
        chosen = self.layers, self.glass, self.doors, self.material, self.unit, self.level
        return not any([*chosen, self.cut_height, self.up]) and self.crop is None

    @property
    def unit(self) -> Unit | None:
        return self.units or self.scale

    @property
    def window(self) -> shapely.Polygon | None:
        """The crop, in the plan's own coordinates."""
        if self.crop is None:
            return None
        return shapely.box(*np.sort(np.reshape(self.crop, (2, 2)), axis=0).ravel())


def numbers(option: str, given: Sequence[float], count: int) -> np.ndarray:
    try:
        found = np.array(given, dtype=float) if np.isrealobj(given) else np.empty(0)
    except (TypeError, ValueError, OverflowError):
        found = np.empty(0)
    if found.shape != (count,) or not (np.abs(found) < 1e15).all():
        raise InputError(f"{option} is {given}, but must be {count} finite numbers")
    return found


def _by_layer(name: str, given: Any) -> list[tuple[str, Substance]]:
    if isinstance(given, Mapping):
        return [(str(pattern), _substance(name, one)) for pattern, one in given.items()]
    words = values.several(name, given, values.text)
    for word in words:
        if not word.rpartition("=")[0]:
            raise InputError(
                f"--material: '{printable(word)}' is not PATTERN=NAME[:METRES], "
                "as in 'walls=brick:0.1'"
            )
    return [(w.rpartition("=")[0], _substance(name, w.rpartition("=")[2])) for w in words]


def _substance(name: str, given: Any) -> Substance:
    given = parse_material("--material", given) if isinstance(given, str) else given
    stated = vars(values.instance(name, given, Material)).items()
    return {
        k: v if k == "name" else values.number(f"{name}.{k}", v) for k, v in stated if v is not None
    }


Numbers = Annotated[Sequence[float], rule_for(Any)]
"""`numbers` checks them, so that its refusal names the file and the flag."""
ByLayer = Annotated[Any, _by_layer]
"""{"*wall*": "brick:0.1"}, with a `Material` in place of any text, or ["*wall*=brick:0.1"]."""
