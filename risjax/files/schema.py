"""The tables of a scene file. Free of JAX, so that the command line can show them at once."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from risjax import limits
from risjax.errors import tidy
from risjax.names import ChannelName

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
Decibels = Annotated[Number, Field(ge=-200, le=200)]
Loss = Annotated[Number, Field(ge=0, le=1000)]
Whole = Annotated[int, BeforeValidator(_no_boolean)]
Count = Annotated[Whole, Field(ge=1, le=limits.CODEBOOK_BEAMS)]
Point = tuple[Number, Number]
Position = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class StationTable(Table):
    position: Position
    plane: Annotated[Literal["xy", "xz", "yz"], AnyCase] = "xy"
    azimuth_deg: Number = 0.0


class CircleTable(Table):
    center: Point
    radius: Positive


class WallTable(Table):
    start: Point
    end: Point
    mountable: bool = True


class PolygonTable(Table):
    vertices: tuple[Point, ...]
    mountable: bool = True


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


class RadioTable(Table):
    """Arrays, codebooks and the channel. Flags override a scene's [radio] table."""

    channel: Annotated[ChannelName, AnyCase] | None = None
    """The channel model [paper]."""
    subarrays: tuple[Count, Count] | None = None
    """The base station's sub-arrays, each with one RF chain [2 1]."""
    subarray_elements: tuple[Count, Count] | None = None
    """The antennas of a sub-array [4 4]."""
    panel_elements: tuple[Count, Count] | None = None
    """A panel's elements along its wall, and upwards [8 8]."""
    station_codebook: tuple[Count, Count] | None = None
    """The base station's elevations and azimuths [4 times the sub-array's longer side]."""
    panel_codebook: tuple[Count, Count] | None = None
    """A panel's elevations and azimuths [8 times its longer side]."""
    station_spacing: Annotated[Positive, Field(le=100)] | None = None
    """Between antennas, in wavelengths [0.5]."""
    panel_spacing: Annotated[Positive, Field(le=100)] | None = None
    """Between a panel's elements, in wavelengths [0.5]."""
    phase_bits: Annotated[Whole, Field(ge=1, le=limits.PHASE_BITS)] | None = None
    """The resolution of a panel's phases [continuous]."""
    nlos_paths: Annotated[Whole, Field(ge=0, le=limits.NLOS_PATHS)] | None = None
    """Scattered paths on every link [3]."""
    nlos_power_db: Decibels | None = None
    """Paper model: the power of a link's scattered paths [-30]."""
    path_loss_exponent: Annotated[Number, Field(ge=0, le=10)] | None = None
    """Paper model: gamma [2]."""
    carrier_ghz: Annotated[Number, Field(ge=0.1, le=10_000)] | None = None
    """The carrier frequency [140]. Setting it gives panels their width."""
    bandwidth_mhz: Positive | None = None
    """Physical model: the bandwidth [1000]."""
    power_dbm: Decibels | None = None
    """Physical model: the total transmit power [20]."""
    noise_figure_db: Loss | None = None
    """Physical model: a user's noise figure [7]."""
    station_gain_dbi: Decibels | None = None
    """Physical model: the gain of one base-station antenna [0]."""
    user_gain_dbi: Decibels | None = None
    """Physical model: the gain of a user's antenna [0]."""
    reflection_loss_db: Loss | None = None
    """Physical model: what a panel loses in reflecting [0]."""
    absorption_db_per_km: Annotated[Number, Field(ge=0)] | None = None
    """Physical model: absorption by the air [0]."""
    rician_db: Decibels | None = None
    """Physical model: how far scattered paths lie under the line of sight [20]."""
    blockage_loss_db: Loss | None = None
    """Physical model: what a blocked link's scattered paths lose besides [20]."""
