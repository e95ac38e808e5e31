"""The user's choices for one import, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any

import numpy as np
import shapely

from risjax import limits
from risjax.checks import values
from risjax.checks.calls import rule_for
from risjax.errors import InputError, require_choice, require_range, tidy
from risjax.floorplans.drawing import Substance, printable
from risjax.floorplans.units import UNITS, Unit
from risjax.geometry.materials import Material, parse_material
from risjax.settings import SETTINGS

_RANGES = {"wall_thickness": (0, 3), "max_gap": (0, 100), "scale": (1e-9, 1e6)}
_RANGES |= {"floor_level": (-1e9, 1e9), "carrier_ghz": SETTINGS["carrier_ghz"][2:]} | {
    f"{what}_height": (0.01, limits.SCENE_METRES) for what in ("cut", "ceiling", "station")
}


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
    heights: Sequence[tuple[str, tuple[float, float]]]
    floor_level: float | None
    ceiling_height: float | None
    station_height: float | None
    carrier_ghz: float | None

    def __post_init__(self) -> None:
        for name, bounds in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                require_range(f"--{tidy(name)}", value, *bounds)
        if self.crop is not None:
            numbers("--crop", self.crop, 4)
        if self.units is not None:
            require_choice("--units", self.units, UNITS)
        if self.units is not None and self.scale is not None:
            raise InputError("--units and --scale both give the size; keep one")
        if self.up is not None:
            require_choice("--up", self.up, ("y", "z"))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        return cls(**{one.name: arguments[one.name] for one in fields(cls)})

    @property
    def are_plain(self) -> bool:
        """Whether they ask for the plan as it stands."""
        chosen = self.layers, self.glass, self.doors, self.material, self.unit, self.level
        heights = self.cut_height, self.up, self.heights, self.ceiling_height
        return not any([*chosen, *heights]) and self.crop is self.floor_level is None

    @property
    def unit(self) -> Unit | None:
        return self.units or self.scale

    @property
    def window(self) -> shapely.Polygon | None:
        """The crop, in the plan's own coordinates."""
        if self.crop is None:
            return None
        return shapely.box(*np.sort(np.reshape(self.crop, (2, 2)), axis=0).ravel())


def numbers(option: str, given: Sequence[Any], *counts: int) -> np.ndarray:
    try:
        found = np.array(given, dtype=float) if np.isrealobj(given) else np.empty(0)
    except (TypeError, ValueError, OverflowError):
        found = np.empty(0)
    if found.ndim != 1 or len(found) not in counts or not (np.abs(found) < 1e15).all():
        wanted = " or ".join(map(str, counts))
        raise InputError(f"{option} is {str(given)[:80]}, but must be {wanted} finite numbers")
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
