"""The tables of a scene file. Free of JAX, so that the command line can show them at once."""

from typing import Annotated, Any, Literal

import pydantic
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from risjax import limits
from risjax.errors import tidy
from risjax.itu import material_name
from risjax.names import ChannelName
from risjax.settings import MEANINGS, PLANES, SETTINGS

SCENE_FORMAT = 1


def _no_boolean(value: Any) -> Any:
    """A strict integer would refuse these too, but also NumPy's integers and 8.0."""
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


def _tidied(value: Any) -> Any:
    return tidy(value) if isinstance(value, str) else value


AnyCase = BeforeValidator(_tidied)
# Strict, so that neither `true` nor "1,5" passes for a number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_no_boolean)]
Point = tuple[Number, Number]
Position = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="constants")


class StationTable(Table):
    position: Position
    plane: Annotated[Literal[*PLANES], AnyCase] = "xy"  # type: ignore[valid-type]
    azimuth_deg: Number = 0.0


class CircleTable(Table):
    center: Point
    radius: Positive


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
    mountable: bool = True
    material: MaterialTable | None = None
    thickness: Thickness | None = None


class PolygonTable(Table):
    vertices: tuple[Point, ...]
    mountable: bool = True
    material: MaterialTable | None = None
    thickness: Thickness | None = None


class FaceTable(Table):
    """A stretch of the outline, or of a polygon, that differs from the rest of it."""

    vertices: Annotated[tuple[Point, ...], Field(min_length=2)]
    paired: bool = False
    mountable: bool = True
    material: MaterialTable | None = None
    thickness: Thickness | None = None


class PanelTable(Table):
    position: Position
    facing: Point | None = None


class UserTable(Table):
    position: Position


class SourceTable(Table):
    """Where an imported scene came from: drawing = origin + position / scale."""

    file: str = ""
    origin: Point = (0.0, 0.0)
    scale: tuple[Positive, Positive] = (1.0, 1.0)
    units: str = "m"
    level: str | None = None
    layers: tuple[str, ...] = ()


_ONCE_WIDER = {  # so that stored scenes open; `Radio` refuses what is past its own range
    "bandwidth_mhz": Field(gt=0, allow_inf_nan=False),
    "absorption_db_per_km": Field(ge=0, allow_inf_nan=False),
    **dict.fromkeys(("station_spacing", "panel_spacing"), Field(gt=0, le=100)),
}


def _radio_key(name: str, meaning: str) -> tuple[Any, Any]:
    """Its type and default. That is `None`, which tells a key that was left out."""
    default, kind, low, high = SETTINGS[name]
    if kind == "flag":
        return bool, Field(default, strict=True, description=meaning)
    number: Any = Whole if kind in ("whole", "counts") else Annotated[float, Field(strict=True)]
    number = Annotated[number, _ONCE_WIDER.get(name) or Field(ge=low, le=high)]
    if default is not None:
        shown = " ".join(f"{x:g}" for x in (default if kind == "counts" else [default]))
        meaning = f"{meaning[:-1]} [{shown}]."
    whole = tuple[number, number] if kind == "counts" else number
    return whole | None, Field(None, description=meaning)


_CHANNEL = "The channel model. For ray tracing, choose traced [paper, or physical for a budget]."
RadioTable: Any = pydantic.create_model(
    "RadioTable",
    __base__=Table,
    __doc__="Arrays, codebooks and the channel. Flags override a scene's [radio] table.",
    channel=(Annotated[ChannelName, AnyCase] | None, Field(None, description=_CHANNEL)),
    **{name: _radio_key(name, text) for name, text in MEANINGS.items()},  # type: ignore[call-overload]
)
