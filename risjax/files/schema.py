"""The tables of a scene file. Free of JAX, so that the command line can show them at once."""

from typing import Annotated, Any

import pydantic
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from risjax import limits
from risjax.checks.values import Whole as Whole
from risjax.errors import tidy
from risjax.itu import material_name
from risjax.names import CHANNELS
from risjax.settings import MEANINGS, OWN_KEYS, PLANES, SETTINGS, one_of, type_of

SCENE_FORMAT = 1


def _tidied(value: Any) -> Any:
    return tidy(value) if isinstance(value, str) else value


AnyCase = BeforeValidator(_tidied)
# Strict, so that neither `true` nor "1,5" passes for a number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Point = tuple[Number, Number]
Position = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="constants")


class CircleTable(Table):
    center: Point
    radius: Positive
    bottom: Number | None = None
    top: Number | None = None


def _within(name: str) -> Any:
    return Field(ge=limits.MATERIAL[name][0], le=limits.MATERIAL[name][1])


Thickness = Annotated[Number, _within("thickness")]


class MaterialTable(Table):
    """A bare name stands for a table of only that."""

    name: Annotated[str, AfterValidator(material_name)] | None = None
    thickness: Thickness | None = None
    permittivity: Annotated[Number, _within("permittivity")] | None = None
    conductivity: Annotated[Number, _within("conductivity")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _name_or_numbers(self) -> "MaterialTable":
        if (self.permittivity, self.conductivity).count(None) == 1 or (
            self.name and self.permittivity
        ):
            raise ValueError("give either a name, or both permittivity and conductivity")
        return self


class MaterialsTable(Table):
    outline: MaterialTable | None = None
    floor: MaterialTable | None = None
    ceiling: MaterialTable | None = None
    walls: MaterialTable | None = None


class WallTable(Table):
    start: Point
    end: Point
    bottom: Number | None = None
    top: Number | None = None
    mountable: bool = True
    material: MaterialTable | None = None
    thickness: Thickness | None = None


class PolygonTable(Table):
    vertices: tuple[Point, ...]
    bottom: Number | None = None
    top: Number | None = None
    mountable: bool = True
    material: MaterialTable | None = None
    thickness: Thickness | None = None


class ZoneTable(Table):
    vertices: tuple[Point, ...]
    weight: Positive = 1.0
    name: str | None = None


class FaceTable(Table):
    """A stretch of the outline, or of a polygon, that differs from the rest of it."""

    vertices: Annotated[tuple[Point, ...], Field(min_length=2)]
    paired: bool = False
    mountable: bool = True
    material: MaterialTable | None = None
    thickness: Thickness | None = None


class SourceTable(Table):
    """Where an imported scene came from: drawing = origin + position / scale."""

    file: str = ""
    origin: Point = (0.0, 0.0)
    scale: tuple[Positive, Positive] = (1.0, 1.0)
    units: str = "m"
    level: str | None = None
    layers: tuple[str, ...] = ()


def _radio_key(name: str) -> tuple[Any, Any]:
    """Its type and default. That is `None`, which tells a key that was left out."""
    (kind, _), default, meaning = type_of(name), SETTINGS[name].default, MEANINGS[name]
    if SETTINGS[name].kind == "flag":
        return kind, Field(bool(default), description=meaning)
    if default is not None:
        meaning = f"{meaning[:-1]} [{_as_typed(default)}]."
    return kind | None, Field(None, description=meaning)


def _as_typed(default: Any) -> str:
    if isinstance(default, tuple):
        return " ".join(map(_as_typed, default))
    return default if isinstance(default, str) else f"{default:g}"


def _own_keys(name: str, table: str, **keys: Any) -> Any:
    """The table of a base station, a user or a panel, with the settings that it may override."""
    own = {key: _radio_key(n) for key, n in OWN_KEYS[table].items() if n in SETTINGS}
    fields: dict[str, Any] = {"position": (Position, ...), **keys, **own}
    return pydantic.create_model(name, __base__=Table, **fields)


StationTable: Any = _own_keys(
    "StationTable", "each_station", plane=(one_of(*PLANES), "xy"), azimuth_deg=(Number, 0.0)
)
PanelTable: Any = _own_keys("PanelTable", "each_panel", facing=(Point | None, None))
UserTable: Any = _own_keys("UserTable", "each_user")
_CHANNEL = "The channel model [traced for a budget, or with real units and no SNR; or else paper]."
RadioTable: Any = pydantic.create_model(
    "RadioTable",
    __base__=Table,
    __doc__="Arrays, codebooks and the channel. Flags override a scene's [radio] table.",
    channel=(one_of(*CHANNELS) | None, Field(None, description=_CHANNEL)),
    **{name: _radio_key(name) for name in SETTINGS},  # type: ignore[call-overload]
)
