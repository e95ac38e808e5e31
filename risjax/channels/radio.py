"""The radio hardware and the channel model's settings."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from flax import struct
from jax import Array
from jax.typing import ArrayLike

from risjax import limits
from risjax.checks import values
from risjax.checks.arrays import concrete, reals, require_within
from risjax.checks.calls import checked, checked_keywords
from risjax.checks.registry import CHANNEL
from risjax.errors import InputError, require_choice, require_range, tidy
from risjax.names import LINK_SETTINGS

Shape = tuple[int, int]
LIGHT_SPEED = 299_792_458.0  # m/s
THERMAL_NOISE_DBM = -173.975  # in one hertz, at 290 K

CARRIER_GHZ, SYMBOLS = (0.1, 10_000), (1, 1e15)

_PLANES = ("xy", "xz", "yz")
_ONE_TONE = "your own channel knows only the carrier; a band needs 'physical' or 'traced'"
_DECIBELS = (-200, 200)
_RANGES = {
    "azimuth_deg": (-1e6, 1e6),
    "path_loss_exponent": (0, 10),
    "nlos_power_db": (-math.inf, 200),
    "carrier_ghz": CARRIER_GHZ,
    "bandwidth_mhz": (1e-6, 10**7),
    "power_dbm": _DECIBELS,
    "noise_figure_db": (0, 1000),
    "station_gain_dbi": _DECIBELS,
    "user_gain_dbi": _DECIBELS,
    "reflection_loss_db": (0, math.inf),
    "absorption_db_per_km": (0, 1e9),
    "rician_db": (-200, math.inf),
    "blockage_loss_db": (0, math.inf),
}


def _static(default: Any) -> Any:
    return struct.field(pytree_node=False, default=default)


@checked_keywords
class Radio(struct.PyTreeNode, kw_only=True):
    """Arrays, codebooks and channel settings. The defaults are the paper's (Table II).

    Fields down to `channel` are static. The rest are traced, so that changing them does not
    recompile, and they can be differentiated.
    """

    subarrays: Shape = _static((2, 1))
    """(L₁, L₂): the base station's sub-arrays, each with one RF chain."""
    subarray_elements: Shape = _static((4, 4))
    """(M₁, M₂): the antennas of a sub-array."""
    panel_elements: Shape = _static((8, 8))
    """(N₁, N₂): a panel's elements along its wall, and upwards."""
    station_codebook: Shape | None = _static(None)
    """(V₁, V₂): elevations and azimuths; by default 4 times the sub-array's longer side."""
    panel_codebook: Shape | None = _static(None)
    """(W₁, W₂): elevations and azimuths; by default 8 times the panel's longer side."""
    plane: str = _static("xy")
    """The plane of the base station's array: "xy", "xz" or "yz"."""
    station_spacing: float = _static(0.5)
    """Between antennas, in wavelengths."""
    panel_spacing: float = _static(0.5)
    """Between a panel's elements, in wavelengths."""
    nlos_paths: int = _static(3)
    """Q: the scattered paths of every link."""
    phase_bits: int | None = _static(None)
    """The resolution of a panel's phases; continuous by default."""
    reflections: int = _static(2)
    """The most on a traced path, floor and ceiling included. Transmissions are not counted."""
    max_paths: int | None = _static(None)
    """The strongest traced paths that a link keeps: by default 64 in channels, 512 in budgets."""
    subcarriers: int = _static(1)
    """The middles of this many equal slices of the band, for the models in real units."""
    interference: bool = _static(False)
    """Whether all base stations transmit, each to its own users."""
    station_arrays: tuple[tuple[str, float], ...] = _static(())
    """With interference: each base station's (`plane`, `azimuth_deg`), if they differ."""
    channel: str | Callable[..., Any] = _static("paper")
    """The model: "paper", "physical", "traced", or `f(key, room, panels, users, radio) -> Link`."""
    azimuth_deg: ArrayLike = 0.0
    """Turns the base station's array counter-clockwise about the vertical."""
    path_loss_exponent: ArrayLike = 2.0
    """γ, in the paper's model."""
    nlos_power_db: ArrayLike = -30.0
    """σ_L²: the power of a link's scattered paths together, in the paper's model."""
    pilots: ArrayLike | None = None
    """The symbols of one measurement, in noise. By default measurements are exact."""
    coherence: ArrayLike | None = None
    """The symbols between two scans. The pilots' share of them is taken off the rate."""

    # The link budget, in real units.
    carrier_ghz: ArrayLike = 140.0
    bandwidth_mhz: ArrayLike = 1000.0
    power_dbm: ArrayLike = 20.0
    """P: the base station's total transmit power."""
    noise_figure_db: ArrayLike = 7.0
    station_gain_dbi: ArrayLike = 0.0
    """Of one antenna; the array's own gain comes on top."""
    user_gain_dbi: ArrayLike = 0.0
    reflection_loss_db: ArrayLike = 0.0
    absorption_db_per_km: ArrayLike = 0.0
    rician_db: ArrayLike = 20.0
    """How far a link's scattered paths together lie under its line of sight."""
    blockage_loss_db: ArrayLike = 20.0
    """What the scattered paths of a blocked link lose on top of that."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, list):  # `jit` cannot hash a list
                object.__setattr__(self, name, _hashable(value))
            elif isinstance(value, str):
                object.__setattr__(self, name, tidy(value))

    @property
    def chains(self) -> int:
        """L."""
        return math.prod(self.subarrays)

    @property
    def station_beams(self) -> Shape:
        return self.station_codebook or (4 * max(self.subarray_elements),) * 2

    @property
    def panel_beams(self) -> Shape:
        return self.panel_codebook or (8 * max(self.panel_elements),) * 2

    @property
    def wavelength(self) -> Array:
        """λ in metres."""
        require_within("carrier_ghz", self.carrier_ghz, *_RANGES["carrier_ghz"])
        return LIGHT_SPEED / 1e9 / jnp.asarray(self.carrier_ghz)

    @property
    def noise_dbm(self) -> Array:
        """N₀: thermal noise over the bandwidth, raised by the noise figure."""
        require_within("bandwidth_mhz", self.bandwidth_mhz, *_RANGES["bandwidth_mhz"])
        return THERMAL_NOISE_DBM + 60 + 10 * jnp.log10(self.bandwidth_mhz) + self.noise_figure_db

    @property
    def snr_db(self) -> Array:
        """P/N₀ in dB, for the models in real units. Their channels hold the antennas' gains."""
        return -self.noise_dbm + self.power_dbm

    @checked()
    def check(self, *, users: int, panels: int) -> None:
        """Refuse settings that cannot serve these numbers of users and panels."""
        radio = self._checked("radio")
        require_range("the number of users", users, 1, limits.USERS)
        entries = panels * math.prod(radio.panel_elements) * (radio._antennas() + users)
        require_range("panels x elements x (antennas + users)", entries, 0, limits.CHANNEL_ENTRIES)
        if users > radio.chains:
            raise InputError(
                f"{users} users need as many sub-arrays, but there are {radio.chains} (K > L); "
                f"set subarrays to [{users}, 1], or serve fewer users"
            )

    def _antennas(self) -> int:
        return self.chains * math.prod(self.subarray_elements)

    def _checked(self, name: str) -> "Radio":
        """Not in the constructor, where JAX also puts gradients and axes for `vmap`."""
        read = {field: rule(field, getattr(self, field)) for field, rule in _RULES.items()}
        same = all(value is getattr(self, field) for field, value in read.items())
        radio = self if same else self.replace(**read)
        require_choice("plane", radio.plane, _PLANES)
        require_range("subcarriers", radio.subcarriers, 1, limits.SUBCARRIERS)
        _require_band(radio)
        require_range("nlos_paths", radio.nlos_paths, 0, limits.NLOS_PATHS)
        require_range("reflections", radio.reflections, 0, limits.REFLECTIONS)
        if radio.max_paths is not None:
            require_range("max_paths", radio.max_paths, 1, limits.LINK_PATHS)
        if radio.phase_bits is not None:
            require_range("phase_bits", radio.phase_bits, 1, limits.PHASE_BITS)
        for field in ("station_spacing", "panel_spacing"):
            require_range(f"{field} (in wavelengths)", getattr(radio, field), 1e-6, 100)
        elements = math.prod(radio.panel_elements)
        require_range("the number of antennas", radio._antennas(), 1, limits.STATION_ELEMENTS)
        require_range("the number of elements in a panel", elements, 1, limits.PANEL_ELEMENTS)
        return radio


class Tone(Radio, kw_only=True):
    """A radio at one frequency of its band. Its arrays stay as they were built for the carrier."""

    frequency_ghz: ArrayLike

    @property
    def wavelength(self) -> Array:
        return LIGHT_SPEED / 1e9 / jnp.asarray(self.frequency_ghz)


def at_frequency(radio: Radio, frequency_ghz: ArrayLike) -> Tone:
    if callable(radio.channel):
        raise InputError(_ONE_TONE)
    return Tone(**vars(radio), frequency_ghz=frequency_ghz)


def frequency_of(radio: Radio) -> ArrayLike:
    """In GHz."""
    return radio.frequency_ghz if isinstance(radio, Tone) else radio.carrier_ghz


def carrier_wavelength(radio: Radio) -> Array:
    """In metres: the unit of the arrays' spacing."""
    return super(Tone, radio).wavelength if isinstance(radio, Tone) else radio.wavelength


def _require_band(radio: Radio) -> None:
    if radio.subcarriers == 1:
        return
    if callable(radio.channel):
        raise InputError(f"subcarriers: {_ONE_TONE}")
    carrier, width = concrete(radio.carrier_ghz), concrete(radio.bandwidth_mhz)
    if carrier is not None and width is not None and carrier - width / 2000 < CARRIER_GHZ[0]:
        raise InputError(
            f"bandwidth_mhz is {width:g}, so the band round {carrier:g} GHz reaches under "
            f"{CARRIER_GHZ[0]:g} GHz; narrow it, or use one subcarrier"
        )


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple) else value


def _station_arrays(name: str, value: Any) -> Any:
    def one(name: str, pair: Any) -> tuple[str, float]:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            values.refuse(name, pair, 'a plane and an azimuth in degrees, such as ("xy", 0)')
        require_choice(f"plane in {name}", plane := values.choice(name, pair[0]), _PLANES)
        return plane, values.number(name, pair[1])

    arrays = values.several(name, value, one)
    return value if type(value) is tuple and value == arrays else arrays


def _counts(name: str, value: Any) -> tuple[int, ...]:
    counts = values.several(name, value, values.whole, count=2)
    if min(counts) < 1:
        values.refuse(name, value, "two counts of at least 1")
    return value if type(value) is tuple and all(type(n) is int for n in value) else counts


_RULES = {
    **dict.fromkeys(("subarrays", "subarray_elements", "panel_elements"), _counts),
    **dict.fromkeys(("station_codebook", "panel_codebook"), values.optional(_counts)),
    **dict.fromkeys(("station_spacing", "panel_spacing"), values.number),
    "channel": CHANNEL.read,
    **dict.fromkeys(("nlos_paths", "reflections", "subcarriers"), values.whole),
    **dict.fromkeys(("pilots", "coherence"), values.optional(reals(*SYMBOLS))),
    "interference": values.flag,
    "station_arrays": _station_arrays,
    **dict.fromkeys(("phase_bits", "max_paths"), values.optional(values.whole)),
    **{name: reals(*bounds) for name, bounds in _RANGES.items()},
}
_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Radio)}


def changed_settings(radio: Radio) -> list[str]:
    """The numbers that are known not to be the defaults."""
    names = *_RANGES, "reflections", "max_paths", *LINK_SETTINGS
    seen = {name: concrete(getattr(radio, name)) for name in names}
    return [name for name, x in seen.items() if x is not None and x != _DEFAULTS[name]]
