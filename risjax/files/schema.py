"""The tables of a scene file. Free of JAX, so that the command line can show them at once."""

from typing import Annotated, Any, Literal

import pydantic
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WrapValidator,
    model_validator,
)

from risjax import limits
from risjax.errors import tidy
from risjax.itu import material_name
from risjax.names import ChannelName
from risjax.settings import CHOICES, MAY_BE_BOTH, MEANINGS, OWN_KEYS, PLANES, SETTINGS, SLANTS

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


def _radio_key(name: str, meaning: str) -> tuple[Any, Any]:
    """Its type and default. That is `None`, which tells a key that was left out."""
    default, kind, low, high = SETTINGS[name]
    if kind == "flag":
        return bool, Field(False, strict=True, description=meaning)
    number: Any = (
        Whole if kind in ("whole", "counts", "order") else Annotated[float, Field(strict=True)]
    )
    number = Annotated[number, Field(ge=low, le=high)]
    slants = ("V", "H", "both") if name in MAY_BE_BOTH else ("V", "H")
    types: dict[str, Any] = {
        **dict.fromkeys(("counts", "pair"), tuple[number, number]),
        "spacing": _either(number, tuple[number, number], "one number of wavelengths, or two"),
        "slant": _either(Literal[*slants], number, f"{', '.join(slants)} or a slant in degrees"),
        "states": tuple[Point, ...],
        "order": _either(number, Literal["auto"], f"a whole number from {low} to {high}, or auto"),
        "pattern": str,
        "choice": Annotated[Literal[*CHOICES.get(name, ("",))], AnyCase],
    }
    if default is not None:
        shown = (
            default if isinstance(default, str) else " ".join(f"{x:g}" for x in _listed(default))
        )
        meaning = f"{meaning[:-1]} [{shown}]."
    return types.get(kind, number) | None, Field(None, description=meaning)


def _listed(default: Any) -> Any:
    return default if isinstance(default, tuple) else [default]


def _either(first: Any, second: Any, wanted: str) -> Any:
    """A union that reports one fault, and not one for each of its types."""

    def read(value: Any, usual: Any) -> Any:
        try:
            return usual(slant_name(value) if isinstance(value, str) else value)
        except pydantic.ValidationError:
            raise ValueError(f"should be {wanted}") from None

    return Annotated[first | second, WrapValidator(read)]


def slant_name(word: str) -> str:
    return word.strip().upper() if tidy(word) in SLANTS else tidy(word)


def _own_keys(name: str, table: str, **keys: Any) -> Any:
    """The table of a base station, a user or a panel, with the settings that it may override."""
    own = {key: _radio_key(n, MEANINGS[n]) for key, n in OWN_KEYS[table].items() if n in SETTINGS}
    fields: dict[str, Any] = {"position": (Position, ...), **keys, **own}
    return pydantic.create_model(name, __base__=Table, **fields)


_PLANE: Any = Annotated[Literal[*PLANES], AnyCase]
StationTable: Any = _own_keys(
    "StationTable", "each_station", plane=(_PLANE, "xy"), azimuth_deg=(Number, 0.0)
)
PanelTable: Any = _own_keys("PanelTable", "each_panel", facing=(Point | None, None))
UserTable: Any = _own_keys("UserTable", "each_user")
_CHANNEL = "The channel model [traced for a budget, or with real units and no SNR; or else paper]."
RadioTable: Any = pydantic.create_model(
    "RadioTable",
    __base__=Table,
    __doc__="Arrays, codebooks and the channel. Flags override a scene's [radio] table.",
    channel=(Annotated[ChannelName, AnyCase] | None, Field(None, description=_CHANNEL)),
    **{name: _radio_key(name, text) for name, text in MEANINGS.items()},  # type: ignore[call-overload]
)
