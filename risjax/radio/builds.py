"""How one base station, one user and one panel are built. Angles are in degrees.

Each takes its fields from the settings of a `Radio`, with any that are its own.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array

from risjax.compute.algebra import amplitude_of
from risjax.radio.antenna_files.table import GainTable, aimed
from risjax.radio.apertures import Aperture
from risjax.settings import Shape

_PATCH_METRES, _PATCHES = 0.01, (8, 256)  # of a plate: their size, and how many make a side


class StationBuild(struct.PyTreeNode):
    subarrays: Shape = struct.field(pytree_node=False)
    elements: Shape = struct.field(pytree_node=False)
    """Of one sub-array."""
    spacing: float = struct.field(pytree_node=False)
    codebook: Shape = struct.field(pytree_node=False)
    plane: str = struct.field(pytree_node=False)
    pattern: str | GainTable = struct.field(pytree_node=False)
    boresight: str | None = struct.field(pytree_node=False)
    aperture: Aperture | None
    azimuth_deg: Any
    downtilt_deg: Any
    polarization: Any
    gain_dbi: Any

    @staticmethod
    def of(usual: Mapping[str, Any], own: Mapping[str, Any]) -> "StationBuild":
        """Its own power counts as a gain, so that one P/N₀ serves all base stations."""
        given, gain_dbi = {**usual, **own}, usual["station_gain_dbi"]
        if "power_dbm" in own:
            gain_dbi = gain_dbi + own["power_dbm"] - usual["power_dbm"]
        return StationBuild(
            subarrays=given["subarrays"],
            elements=given["subarray_elements"],
            spacing=given["station_spacing"],
            codebook=given["station_codebook"] or (4 * max(given["subarray_elements"]),) * 2,
            plane=given["plane"],
            pattern=given["pattern"],
            boresight=given["pattern_boresight"],
            aperture=given["station_aperture"],
            azimuth_deg=given["azimuth_deg"],
            downtilt_deg=given["downtilt_deg"],
            polarization=given["polarization"],
            gain_dbi=gain_dbi,
        )

    @property
    def chains(self) -> int:
        """L"""
        return math.prod(self.subarrays)

    @property
    def size(self) -> int:
        """M, the antennas of a sub-array."""
        return math.prod(self.elements)

    @property
    def is_digital(self) -> bool:
        """Whether each antenna has its own RF chain."""
        return self.size == 1

    @property
    def aimed_pattern(self) -> str | GainTable:
        return aimed(self.pattern, self.boresight, "pattern_boresight")

    @property
    def slant_deg(self) -> Any:
        """The stated one, or else that of its file of gains, or `None` for V."""
        if self.polarization is not None:
            return self.polarization
        return getattr(self.pattern, "slant_deg", None) or None


class UserBuild(struct.PyTreeNode):
    elements: Shape = struct.field(pytree_node=False)
    spacing: float = struct.field(pytree_node=False)
    pattern: str | GainTable = struct.field(pytree_node=False)
    pattern_boresight: str | None = struct.field(pytree_node=False)
    aperture: Aperture | None
    azimuth_deg: Any
    downtilt_deg: Any
    polarization: Any
    gain_dbi: Any

    @staticmethod
    def of(usual: Mapping[str, Any], own: Mapping[str, Any]) -> "UserBuild":
        given = {**usual, **own}
        return UserBuild(**{x.name: given[f"user_{x.name}"] for x in dataclasses.fields(UserBuild)})

    @property
    def antennas(self) -> int:
        """R"""
        return math.prod(self.elements)

    @property
    def aimed_pattern(self) -> str | GainTable:
        return aimed(self.pattern, self.pattern_boresight, "user_pattern_boresight")

    @property
    def slant_deg(self) -> Any:
        """The stated one, or else that of its file of gains, or `None` for both."""
        if self.polarization is not None:
            return self.polarization
        return getattr(self.pattern, "slant_deg", None)


class PanelBuild(struct.PyTreeNode):
    kind: str = struct.field(pytree_node=False)
    elements: Shape = struct.field(pytree_node=False)
    """For a plate or a reflector, the patches of its integral."""
    ris_elements: Shape = struct.field(pytree_node=False)
    """Those of a RIS in its place."""
    spacing: Any = struct.field(pytree_node=False)
    size: tuple[float, float] | None = struct.field(pytree_node=False)
    codebook: Shape | None = struct.field(pytree_node=False)
    beam_deg: tuple[float, float] | None = struct.field(pytree_node=False)
    incidence_deg: tuple[float, float] | None = struct.field(pytree_node=False)
    aperture: Aperture | None
    downtilt_deg: Any
    polarization: Any
    max_scan_deg: Any
    loss_db: Any

    @staticmethod
    def of(usual: Mapping[str, Any], own: Mapping[str, Any]) -> "PanelBuild":
        given = {**usual, **own, "panel_loss_db": usual["reflection_loss_db"]}
        given["panel_ris_elements"] = given["panel_elements"]
        names = (x.name for x in dataclasses.fields(PanelBuild))
        panel = PanelBuild(**{name: given[f"panel_{name}"] for name in names})
        if not (panel.is_fixed and panel.size):
            return panel
        patches = (np.clip(math.ceil(side / _PATCH_METRES), *_PATCHES) for side in panel.size)
        return panel.replace(elements=tuple(map(int, patches)))

    @property
    def is_fixed(self) -> bool:
        """Whether it is a plate or a reflector, which nothing can set."""
        return self.kind != "ris"

    @property
    def beams(self) -> Shape:
        """The elevations and azimuths of its codebook."""
        return self.codebook or (8 * max(self.elements),) * 2

    @property
    def amplitude(self) -> Array:
        """What is left at any phase, in real units. The channel to the panel holds it."""
        return amplitude_of(-jnp.asarray(0.0 if self.kind == "plate" else self.loss_db))

    @property
    def back(self) -> "PanelBuild":
        """Its other face, which tilts up where the front tilts down."""
        return self if self.downtilt_deg is None else self.replace(downtilt_deg=-self.downtilt_deg)
