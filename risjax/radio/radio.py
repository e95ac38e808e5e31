"""The radio: its settings, and the parts that a user may replace."""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from flax import struct
from jax import Array
from jax.typing import ArrayLike

from risjax import limits
from risjax.checks.arrays import concrete, require_within
from risjax.checks.calls import checked, checked_keywords
from risjax.errors import InputError, blaming, require_range
from risjax.names import NO_ESTIMATOR
from risjax.radio.apertures import Aperture
from risjax.radio.rules import RULES, require_one_hardware, spelt
from risjax.radio.spectrum import Spectrum, noise_dbm_of, wavelength_of
from risjax.radio.surfaces import States, Surface, Varying
from risjax.settings import MEANINGS, OWN_KEYS, SETTINGS, Settings, Shape

LINK_BUDGET = (
    *(field.name for field in dataclasses.fields(Spectrum) if field.name in SETTINGS),
    *("station_gain_dbi", "user_gain_dbi", "reflection_loss_db"),
)
"""The settings of every model in real units."""
REAL_UNITS = *LINK_BUDGET, "panel_kind", "panel_size"
"""Whoever states one of these asks about a real floor."""
MOTION = "speed_m_s", "csi_delay_ms"
_TYPED = list, str, os.PathLike  # what people type, and `jit` cannot take as it is
ONE_TONE = "your own channel knows only the carrier; for a band, give a Propagation instead"


@checked_keywords
class Radio(struct.PyTreeNode, Settings, kw_only=True):  # type: ignore[misc]
    """The arrays, codebooks, channel model and link budget. The defaults are the paper's.

    Counts, spacings and names are static. The other numbers are traced, and so are the fields of a
    part. They can be differentiated, and changing them does not recompile. `replace` gives a
    changed copy. Where a default is `None`, brackets say what that stands for.

    Attributes:
        plane: The plane of the base station's array, "xy", "xz" or "yz".
        azimuth_deg: Turns the base station's array counter-clockwise about the vertical.
        channel: The channel model. It is "paper", "physical", "traced", or your own function
            `f(key, room, panels, users, radio) -> Link`. By default it is "traced" for a budget,
            and for a link whose radio or room states a carrier, materials or another real unit.
            Other links, and rates at a given SNR, have "paper".
        propagation: A `Propagation`, which changes the paths that the `channel` finds.
        station_aperture: An `Aperture` with the pattern and the layout of the base station's
            antennas. By default they are isotropic.
        panel_aperture: An `Aperture` with the pattern of a RIS element, on top of what its area
            gathers.
        user_aperture: An `Aperture` with the pattern of a user's antenna.
        surface: A `Surface`, which gives the reflection coefficients of a RIS; by default exp(jσ).
            `ActiveSurface`, `StarSurface` and `BeyondDiagonalSurface` are built in.
        each_station: A dict for each base station, with its own `plane`, `azimuth_deg`,
            `downtilt_deg`, `pattern`, `pattern_boresight`, `polarization` or `power_dbm`.
        each_user: A dict for each user, with its own `pattern`, `pattern_boresight`,
            `polarization`, `azimuth_deg` or `downtilt_deg`. They replace those with `user_`.
        each_panel: A dict for each of the first panels, with its own `kind`, `elements`, `size`,
            `downtilt_deg`, `polarization`, `max_scan_deg`, `beam_deg` or `incidence_deg`. They
            replace the settings that begin with `panel_`.
    """

    plane: str = struct.field(pytree_node=False, default="xy")
    azimuth_deg: ArrayLike = 0.0
    channel: str | Callable[..., Any] = struct.field(pytree_node=False, default=None)
    propagation: Any = None
    station_aperture: Aperture | None = None
    panel_aperture: Aperture | None = None
    user_aperture: Aperture | None = None
    surface: Surface | None = None
    each_station: Any = ()
    each_user: Any = ()
    each_panel: Any = ()
    _assumed_channel: str | None = struct.field(pytree_node=False, default=None, repr=False)
    _csi_ages: bool | None = struct.field(pytree_node=False, default=None, repr=False)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, _TYPED) or (name in OWN_KEYS and type(value) is tuple and value):
                object.__setattr__(self, name, spelt(name, value))
        if self.channel is None:  # now, since `jit` hides which numbers were stated
            for name in ("channel", "_assumed_channel"):
                object.__setattr__(self, name, "traced" if _has_units(vars(self)) else "paper")
        if self._csi_ages is None:  # likewise, so that users who stand still cost nothing
            object.__setattr__(self, "_csi_ages", not any(_is_zero(vars(self)[n]) for n in MOTION))

    @property
    def _names_no_channel(self) -> bool:
        return self.channel == self._assumed_channel

    def _as_real(self) -> "Radio":
        """Traced, unless it names a channel."""
        if not self._names_no_channel:
            return self
        return dataclasses.replace(self, channel="traced", _assumed_channel="traced")

    @property
    def response(self) -> Surface | None:
        """The `Surface` that the settings describe, for `response=`; `None` for an ideal RIS."""
        if self.panel_states is not None:
            return States(tuple(map(tuple, self.panel_states)))
        if self.panel_min_amplitude is not None:
            return Varying(self.panel_min_amplitude)
        return self.surface

    @property
    def chains(self) -> int:
        """The number of RF chains, L, with one for each sub-array."""
        return math.prod(self.subarrays)

    @property
    def station_beams(self) -> Shape:
        """The elevations and azimuths of the base station's codebook, or their default."""
        return self.station_codebook or (4 * max(self.subarray_elements),) * 2

    @property
    def panel_beams(self) -> Shape:
        """The same for the codebook of a RIS."""
        return self.panel_codebook or (8 * max(self.panel_elements),) * 2

    @property
    def wavelength(self) -> Array:
        """The wavelength λ in metres."""
        require_within("carrier_ghz", self.carrier_ghz, *SETTINGS["carrier_ghz"][2:])
        return wavelength_of(self.carrier_ghz)

    @property
    def noise_dbm(self) -> Array:
        """The noise power N₀ in dBm, which is thermal noise raised by the noise figure."""
        require_within("bandwidth_mhz", self.bandwidth_mhz, *SETTINGS["bandwidth_mhz"][2:])
        return noise_dbm_of(self.bandwidth_mhz, self.noise_figure_db)

    @property
    def snr_db(self) -> Array:
        """P/N₀ in dB, for the models in real units. Their channels hold the antennas' gains."""
        require_within("bandwidth_mhz", self.bandwidth_mhz, *SETTINGS["bandwidth_mhz"][2:])
        return filled(Spectrum, self).snr_db

    @checked()
    def check(self, *, users: int, panels: int) -> None:
        """Raise `InputError` if these settings cannot serve so many users and RIS panels.

        Args:
            users: The number of users, K.
            panels: The number of RIS panels, J.
        """
        radio = self._checked("radio")
        radio._require_space(users, panels)
        if not radio.scheduler:
            require_chains(radio.chains, users)

    def _require_space(self, users: int, panels: int) -> None:
        """Refuse channels that would not fit in memory."""
        require_range("the number of users", users, 1, limits.USERS)
        own = (row.settings.get("panel_elements") for row in self.each_panel)
        elements = math.prod(map(max, zip(self.panel_elements, *filter(None, own), strict=True)))
        entries = panels * elements * (self._antennas() + users * math.prod(self.user_elements))
        require_range("panels x elements x (antennas + users)", entries, 0, limits.CHANNEL_ENTRIES)
        if self.ris_to_ris and panels > 1:
            name = "with ris_to_ris, (panels x elements)²"
            require_range(name, (panels * elements) ** 2, 0, limits.CHANNEL_ENTRIES)

    def _antennas(self) -> int:
        return self.chains * math.prod(self.subarray_elements)

    def _checked(self, name: str) -> "Radio":
        """Not in the constructor, where JAX also puts gradients and axes for `vmap`."""
        stated = {n: x for n in RULES if (x := getattr(self, n)) is not getattr(Radio, n)}
        read = {field: RULES[field](field, value) for field, value in stated.items()}
        same = all(value is getattr(self, field) for field, value in read.items())
        radio = self if same else dataclasses.replace(self, **read)
        if not radio._csi_ages and all(concrete(vars(radio)[n]) for n in MOTION):
            radio = dataclasses.replace(radio, _csi_ages=True)  # as after `jax.tree.map`
        _require_band(radio)
        require_range("the number of antennas", radio._antennas(), 1, limits.STATION_ELEMENTS)
        _require_hardware(radio)
        for table in OWN_KEYS:
            for index, row in enumerate(getattr(radio, table)):
                with blaming(f"{table}[{index}]"):
                    _require_hardware(radio.replace(**row.settings, **{table: ()}))
        return radio


Radio.__doc__ = "\n".join(
    [inspect.cleandoc(Radio.__doc__ or ""), *(f"    {n}: {text}" for n, text in MEANINGS.items())]
)


class Tone(Radio, kw_only=True):  # type: ignore[misc]
    """What a user's `Propagation` gets off the carrier, so that it can read the wavelength."""

    frequency_ghz: ArrayLike

    @property
    def wavelength(self) -> Array:
        return wavelength_of(self.frequency_ghz)


def replace(self: Radio, **changes: Any) -> Radio:
    """Copy the radio with some settings changed.

    Args:
        changes: The settings, as keyword arguments.

    Returns:
        The new `Radio`.
    """
    if "channel" in changes:
        changes["_assumed_channel"] = None
    if changes.keys() & {*MOTION}:
        changes["_csi_ages"] = None
    changed = dataclasses.replace(self, **changes)
    is_open = changed._assumed_channel == "paper"
    return changed._as_real() if is_open and _has_units(changes | _lists(changed)) else changed


# Flax puts its own in place of a method, and that would not see a real unit.
Radio.replace = Tone.replace = replace  # type: ignore[method-assign,assignment]


def _is_zero(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not value


def _lists(radio: Radio) -> dict[str, Any]:
    return {name: getattr(radio, name) for name in OWN_KEYS}


def _has_units(settings: Mapping[str, Any]) -> bool:
    """A number counts even if it equals its default, which is told by its identity."""

    def is_stated(name: str, value: Any) -> bool:
        default = SETTINGS[name].default
        return value is not default and not (isinstance(value, str) and value == default)

    lists = (rows for name in OWN_KEYS if isinstance(rows := settings.get(name), tuple))
    tables = settings, *(getattr(row, "settings", {}) for rows in lists for row in rows)
    return any(is_stated(n, x[n]) for x in tables for n in REAL_UNITS if n in x)


def require_chains(chains: int, users: int) -> None:
    """For what gives each user an RF chain of its own."""
    if users > chains:
        raise InputError(
            f"{users} users need as many sub-arrays, but there are {chains} (K > L); "
            f"set subarrays to [{users}, 1], serve fewer users, or set a scheduler"
        )


def _require_hardware(radio: Radio) -> None:
    elements = math.prod(radio.panel_elements)
    require_range("the number of elements in a RIS panel", elements, 1, limits.PANEL_ELEMENTS)
    require_one_hardware(radio)


def _require_band(radio: Radio) -> None:
    if radio.subcarriers == 1:
        return
    if callable(radio.channel):
        raise InputError(f"subcarriers: {ONE_TONE}")
    carrier, width = concrete(radio.carrier_ghz), concrete(radio.bandwidth_mhz)
    lowest = SETTINGS["carrier_ghz"].low
    if carrier is not None and width is not None and carrier - width / 2000 < lowest:
        raise InputError(
            f"bandwidth_mhz is {width:g}, so the band round {carrier:g} GHz reaches under "
            f"{lowest:g} GHz; narrow it, or use one subcarrier"
        )


def changed_settings(radio: Radio) -> list[str]:
    """The settings that are known not to be the defaults. Any model may leave Q as it is."""

    def is_changed(name: str) -> bool:
        if (value := getattr(radio, name)) is (row := SETTINGS[name]).default:
            return False
        if row.kind in ("traced", "slant"):
            return (seen := concrete(value)) is not None and bool(seen != row.default)
        if row.kind == "flag":
            return bool(value) != bool(row.default)
        return value not in (row.default, NO_ESTIMATOR)

    return [name for name in SETTINGS if name != "nlos_paths" and is_changed(name)]


def filled(kind: Any, radio: Radio) -> Any:
    """A dataclass, with the settings whose names its fields have."""
    names = (field.name for field in dataclasses.fields(kind))
    return kind(**{name: getattr(radio, name) for name in names if name in SETTINGS})
