"""The one table of the radio's settings: `Radio`'s fields, a scene's keys and the commands' flags.

It is free of JAX, so that `--help` answers at once. A setting's docstring is its help.
"""

from dataclasses import dataclass, field, fields
from math import inf
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import (
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    WrapValidator,
    with_config,
)

from risjax import limits
from risjax.checks.values import Whole
from risjax.errors import tidy
from risjax.names import AUTO

if TYPE_CHECKING:
    from jax.typing import ArrayLike
else:
    ArrayLike = Any

Shape = tuple[int, int]
Angles = tuple[float, float]
PLANES = ("xy", "xz", "yz")
AXES = ("x", "y", "z", "-x", "-y", "-z")
PATTERNS = ("isotropic", "dipole", "tr38901")
PANEL_KINDS = ("ris", "plate", "reflector")
CHOICES = {
    "panel_kind": PANEL_KINDS,
    "precoder": ("zf", "mmse", "mrt", "wmmse", "joint", "max-min", "least-power"),
    "scheduler": ("round-robin", "greedy"),
    "estimator": ("ls", "lmmse", "none"),
    "pilot_design": ("dft", "random"),
    **dict.fromkeys(("pattern_boresight", "user_pattern_boresight"), AXES),
}
SLANTS = {"V": 0.0, "H": 90.0, "both": None}
_MOST_STATES = 256
OWN_KEYS = {
    "each_station": {
        key: key
        for key in (
            "plane",
            "azimuth_deg",
            "downtilt_deg",
            "pattern",
            "polarization",
            "power_dbm",
            "pattern_boresight",
        )
    },
    "each_user": {
        key: f"user_{key}"
        for key in ("azimuth_deg", "downtilt_deg", "pattern", "polarization", "pattern_boresight")
    },
    "each_panel": {
        key: f"panel_{key}"
        for key in (
            *("kind", "elements", "size", "downtilt_deg", "polarization"),
            *("max_scan_deg", "beam_deg", "incidence_deg"),
        )
    },
}
"""What one base station, user or panel may have of its own, and the setting that this replaces."""


class Setting(NamedTuple):
    default: Any
    kind: Literal[
        "counts", "whole", "wavelengths", "flag", "traced", "slant",
        "metres", "degrees", "spacing", "states", "pattern", "choice", "order",
    ]  # fmt: skip
    """A "traced" number or a "slant" changes without recompiling, and has gradients."""
    low: float = 1
    high: float = limits.CODEBOOK_BEAMS


def _row(*row: Any) -> Any:
    is_traced = row[1] in ("traced", "slant")
    return field(default=row[0], metadata={"pytree_node": is_traced, "row": row})


@with_config(use_attribute_docstrings=True)
@dataclass(frozen=True, kw_only=True)
class Settings:
    subarrays: Shape = _row((2, 1), "counts")
    """The base station's sub-arrays along both axes, each with one RF chain."""
    subarray_elements: Shape = _row((4, 4), "counts")
    """The antennas of a sub-array along both axes."""
    panel_elements: Shape = _row((8, 8), "counts")
    """The elements of a RIS along its wall, and upwards."""
    user_elements: Shape = _row((1, 1), "counts", 1, limits.USER_ELEMENTS)
    """A user's antennas, ahead of it and to its left: along x and y unless it is turned."""
    station_codebook: Shape | None = _row(None, "counts")
    """Elevations and azimuths of the BS's codebook [4 times the sub-array's longer side]."""
    panel_codebook: Shape | None = _row(None, "counts")
    """Elevations and azimuths of a RIS's codebook [8 times its longer side]."""
    station_spacing: float = _row(0.5, "wavelengths", 1e-6, 100)
    """The spacing of the base station's antennas, in wavelengths."""
    panel_spacing: float | tuple[float, float] = _row(0.5, "spacing", 1e-6, 100)
    """The spacing of the RIS elements in wavelengths: one number, or along the wall and upwards."""
    user_spacing: float = _row(0.5, "wavelengths", 1e-6, 100)
    """The spacing of a user's antennas, in wavelengths."""
    phase_bits: int | None = _row(None, "whole", 1, limits.PHASE_BITS)
    """The resolution of the RIS phases [continuous]."""
    reflections: int | str = _row("auto", "order", 0, limits.REFLECTIONS)
    """Ray tracing: the most reflections on a path, floor and ceiling included, or auto."""
    diffraction: bool = _row(True, "flag")
    """Ray tracing: paths also bend once round walls' free ends and tops, and round corners."""
    max_paths: int | None = _row(None, "whole", 1, limits.LINK_PATHS)
    """Ray tracing: the strongest paths that a link keeps [64 in channels, 512 in budgets]."""
    subcarriers: int = _row(1, "whole", 1, limits.SUBCARRIERS)
    """Real units: the OFDM subcarriers over which rates are averaged."""
    pilots: ArrayLike | None = _row(None, "traced", 1, 1e15)
    """The pilot symbols of one noisy measurement, for imperfect CSI [exact measurements]."""
    coherence: ArrayLike | None = _row(None, "traced", 1, 1e15)
    """The coherence time in symbols; the training overhead is taken off the rate [none is]."""
    estimator: str | None = _row(None, "choice")
    """The estimate that schemes get: ls, lmmse or none [lmmse if they need one with pilots]."""
    pilot_patterns: int | None = _row(None, "whole", 1, limits.PILOT_PATTERNS)
    """With an estimator: the RIS patterns under which pilots are sent [all elements, plus one]."""
    pilot_design: str = _row("dft", "choice")
    """With an estimator: the patterns are those of a dft, or random."""
    pilot_power_db: ArrayLike = _row(0.0, "traced", -200, 200)
    """With an estimator: the SNR of a user's pilots, over the downlink's P/N0."""
    precoder: str | None = _row(None, "choice")
    """zf, mmse, mrt, wmmse, max-min or least-power; joint means wmmse [mmse; the paper's zf]."""
    sinr_db: ArrayLike | None = _row(None, "traced", -200, 200)
    """The SINR that each user must get, from the precoder least-power or from an Ascent."""
    scheduler: str | None = _row(None, "choice")
    """Chooses whom the RF chains serve at one time: round-robin or greedy [all users at once]."""
    interference: bool | None = _row(None, "flag")
    """All base stations transmit, each to the users that it reaches best [in real units]."""
    cooperation: bool = _row(False, "flag")
    """All base stations send to all users together, each under its own power limit."""
    ris_to_ris: bool = _row(False, "flag")
    """Waves also go from one RIS over another, in channels, rates and budgets."""
    speed_m_s: ArrayLike = _row(0.0, "traced", 0, 1000)
    """The users' speed, each in a level direction of its own."""
    csi_delay_ms: ArrayLike = _row(0.0, "traced", 0, 10_000)
    """The age of the CSI that a scheme gets. It is rated on the channel as it is by then."""
    nlos_paths: int = _row(3, "whole", 0, limits.NLOS_PATHS)
    """Paper and physical models: Q, the scattered paths on every link."""
    nlos_power_db: ArrayLike = _row(-30.0, "traced", -inf, 200)
    """Paper model: the power of a link's scattered paths together."""
    path_loss_exponent: ArrayLike = _row(2.0, "traced", 0, 10)
    """Paper model: the path-loss exponent gamma."""
    carrier_ghz: ArrayLike = _row(140.0, "traced", 0.1, 10_000)
    """The carrier frequency. In a scene or as a flag, it also gives a RIS its width."""
    bandwidth_mhz: ArrayLike = _row(1000.0, "traced", 1e-6, 10**7)
    """Real units: the bandwidth."""
    power_dbm: ArrayLike = _row(20.0, "traced", -200, 200)
    """Real units: P, the base station's total transmit power."""
    noise_figure_db: ArrayLike = _row(7.0, "traced", 0, 1000)
    """Real units: a user's noise figure."""
    station_gain_dbi: ArrayLike = _row(0.0, "traced", -200, 200)
    """Real units: the gain of one base-station antenna; the array's gain comes on top."""
    user_gain_dbi: ArrayLike = _row(0.0, "traced", -200, 200)
    """Real units: the gain of a user's antenna."""
    reflection_loss_db: ArrayLike = _row(0.0, "traced", 0, inf)
    """Real units: what a RIS loses in reflecting."""
    absorption_db_per_km: ArrayLike | None = _row(None, "traced", 0, 1e9)
    """Real units: absorption by the air [that of ITU-R P.676 at the carrier]."""
    rician_db: ArrayLike = _row(20.0, "traced", -200, inf)
    """Physical model: the Rician K-factor, of the line of sight over all scattered paths."""
    blockage_loss_db: ArrayLike = _row(20.0, "traced", 0, inf)
    """Physical model: what a blocked link's scattered paths lose besides."""
    spatial_consistency: bool = _row(False, "flag")
    """Physical model: users share the scattered paths, whose phases follow their positions."""
    pattern: Any = _row("isotropic", "pattern")
    """The pattern of a base station's antenna: isotropic, dipole, tr38901 or a file of gains."""
    pattern_boresight: str | None = _row(None, "choice")
    """The axis along which the antenna of a file of gains faces [that of a solver's beam]."""
    polarization: Any = _row(None, "slant", -180, 180)
    """A base station's polarisation: V, H or a slant in degrees [its file's, or V]."""
    downtilt_deg: ArrayLike | None = _row(None, "traced", -180, 180)
    """Tilts a base station's array down, with its pattern and its polarisation [0]."""
    user_pattern: Any = _row("isotropic", "pattern")
    """The pattern of a user's antenna: isotropic, dipole, tr38901 or a file of gains."""
    user_pattern_boresight: str | None = _row(None, "choice")
    """The same axis for a user's file of gains."""
    user_polarization: Any = _row(None, "slant", -180, 180)
    """A user's polarisation: V, H, a slant in degrees, or both [both; in the paper's channel V]."""
    user_azimuth_deg: ArrayLike | None = _row(None, "traced", -1e6, 1e6)
    """Where a user's antenna points, counter-clockwise from +x [0]."""
    user_downtilt_deg: ArrayLike | None = _row(None, "traced", -180, 180)
    """Tilts a user's antenna down; at -90 it faces the ceiling [0]."""
    panel_states: Any = _row(None, "states")
    """The states of a RIS element, each as its amplitude in dB and its phase in degrees [ideal]."""
    panel_min_amplitude: ArrayLike | None = _row(None, "traced", 0, 1)
    """The least amplitude of a RIS element whose amplitude depends on its phase [1]."""
    panel_max_scan_deg: ArrayLike | None = _row(None, "traced", 0, 90)
    """The widest angle from its normal at which a RIS receives and reflects [90]."""
    panel_polarization: Any = _row(None, "slant", -180, 180)
    """The polarisation that a RIS acts on: V, H, a slant in degrees, or both [both]."""
    panel_downtilt_deg: ArrayLike | None = _row(None, "traced", -90, 90)
    """Tilts a panel's normal down; at 90 it faces the floor [0]."""
    panel_kind: str = _row("ris", "choice")
    """Real units: a ris, a metal plate, or a passive reflector with one fixed beam."""
    panel_size: tuple[float, float] | None = _row(None, "metres", 1e-3, limits.PLATE_METRES)
    """The width and the height of a plate or a reflector, in metres [those of the RIS]."""
    panel_beam_deg: Angles | None = _row(None, "degrees", -90, 90)
    """The azimuth and the elevation of a reflector's beam, from its normal."""
    panel_incidence_deg: Angles | None = _row(None, "degrees", -90, 90)
    """The azimuth and the elevation of the source that a reflector is made for [0 0]."""


SETTINGS = {one.name: Setting(*one.metadata["row"]) for one in fields(Settings)}
MEANINGS: dict[str, str] = {
    name: row["description"]
    for name, row in TypeAdapter(Settings).json_schema()["properties"].items()
}
HARDWARE = tuple(SETTINGS)[tuple(SETTINGS).index("pattern") :]
"""The settings of real antennas and panels, which mere lines of sight know nothing of."""


def type_of(name: str) -> tuple[Any, str]:
    """What pydantic holds a setting to, in a `Radio`, a scene and a flag, and the same in words."""
    _, kind, low, high = SETTINGS[name]
    whole: Any = Annotated[Whole, Field(ge=low, le=high)]
    number: Any = Annotated[float, Field(strict=True, ge=low, le=high)]
    span = f"from {low:,} to {high:,}"
    match kind:
        case "flag":
            return Annotated[bool, Field(strict=True)], "True or False"
        case "whole":
            return whole, f"a whole number {span}"
        case "counts":
            return tuple[whole, whole], f"a list of 2 whole numbers {span}"
        case "traced":
            return number, f"a number {span}"
        case "wavelengths":
            return number, f"a number {span}, in wavelengths"
        case "metres" | "degrees":
            return tuple[number, number], f"a list of 2 numbers {span}, in {kind}"
        case "spacing":
            wanted = f"a number or a list of 2 numbers {span}, in wavelengths"
            return _either(number, tuple[number, number], wanted)
        case "order":
            return _either(whole, one_of(AUTO), f'a whole number, or "auto"; a number is {span}')
        case "slant":
            slants = ["V", "H"] if name == "polarization" else SLANTS  # a BS sends only one
            wanted = f"{', '.join(slants)} or a slant in degrees {span}"
            return _either(one_of(*slants), number, wanted)
        case "states":
            finite: Any = Annotated[float, Field(strict=True, allow_inf_nan=False)]
            count = Field(min_length=2, max_length=_MOST_STATES)
            wanted = f"2 to {_MOST_STATES} pairs such as [[-0.7, 0], [-11.5, 180]]"
            return Annotated[tuple[tuple[finite, finite], ...], count], wanted
        case "choice":
            return one_of(*CHOICES[name]), f"one of {', '.join(CHOICES[name])}"
        case "pattern":
            return str, f"{', '.join(PATTERNS)} or a file of gains"


def one_of(*names: str) -> Any:
    """The type of these names, in any letter case."""
    known = {tidy(name): name for name in names}

    def spell(value: Any) -> Any:
        return known.get(tidy(value), value) if isinstance(value, str) else value

    return Annotated[Literal[*names], BeforeValidator(spell)]


def _either(first: Any, second: Any, wanted: str) -> tuple[Any, str]:
    """A union that reports one fault, and not one for each of its types."""

    def read(value: Any, usual: Any) -> Any:
        try:
            return usual(value)
        except ValidationError:
            raise ValueError(f"should be {wanted}") from None

    return Annotated[first | second, WrapValidator(read)], wanted
