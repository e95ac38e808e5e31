"""The one table of the radio's settings: `Radio`'s fields, a scene's keys and the commands' flags.

It is free of JAX, so that `--help` answers at once. A setting's docstring is its help.
"""

import ast
import inspect
from dataclasses import dataclass, field, fields
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from risjax import limits

if TYPE_CHECKING:
    from jax.typing import ArrayLike
else:
    ArrayLike = Any

Shape = tuple[int, int]
PLANES = ("xy", "xz", "yz")


class Setting(NamedTuple):
    default: Any
    kind: Literal["counts", "whole", "number", "flag", "traced"]
    """A "traced" number changes without recompiling, and has gradients. The others are static."""
    low: float = 1
    high: float = limits.CODEBOOK_BEAMS


def _row(*row: Any) -> Any:
    return field(default=row[0], metadata={"pytree_node": row[1] == "traced", "row": row})


@dataclass(frozen=True, kw_only=True)
class Settings:
    subarrays: Shape = _row((2, 1), "counts")
    """The base station's sub-arrays along both axes, each with one RF chain."""
    subarray_elements: Shape = _row((4, 4), "counts")
    """The antennas of a sub-array along both axes."""
    panel_elements: Shape = _row((8, 8), "counts")
    """The elements of a RIS along its wall, and upwards."""
    station_codebook: Shape | None = _row(None, "counts")
    """Elevations and azimuths of the BS's codebook [4 times the sub-array's longer side]."""
    panel_codebook: Shape | None = _row(None, "counts")
    """Elevations and azimuths of a RIS's codebook [8 times its longer side]."""
    station_spacing: float = _row(0.5, "number", 1e-6, 100)
    """The spacing of the base station's antennas, in wavelengths."""
    panel_spacing: float = _row(0.5, "number", 1e-6, 100)
    """The spacing of the RIS elements, in wavelengths."""
    phase_bits: int | None = _row(None, "whole", 1, limits.PHASE_BITS)
    """The resolution of the RIS phases [continuous]."""
    reflections: int = _row(2, "whole", 0, limits.REFLECTIONS)
    """Ray tracing: the most reflections on a path, floor and ceiling included."""
    max_paths: int | None = _row(None, "whole", 1, limits.LINK_PATHS)
    """Ray tracing: the strongest paths that a link keeps [64 in channels, 512 in budgets]."""
    subcarriers: int = _row(1, "whole", 1, limits.SUBCARRIERS)
    """Real units: the OFDM subcarriers over which rates are averaged."""
    pilots: ArrayLike | None = _row(None, "traced", 1, 1e15)
    """The pilot symbols of one noisy measurement, for imperfect CSI [exact measurements]."""
    coherence: ArrayLike | None = _row(None, "traced", 1, 1e15)
    """The coherence time in symbols; the training overhead is taken off the rate [none is]."""
    interference: bool = _row(False, "flag")
    """All base stations transmit, each to the users that it reaches best."""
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
    absorption_db_per_km: ArrayLike = _row(0.0, "traced", 0, 1e9)
    """Real units: absorption by the air."""
    rician_db: ArrayLike = _row(20.0, "traced", -200, inf)
    """Physical model: the Rician K-factor, of the line of sight over all scattered paths."""
    blockage_loss_db: ArrayLike = _row(20.0, "traced", 0, inf)
    """Physical model: what a blocked link's scattered paths lose besides."""


SETTINGS = {one.name: Setting(*one.metadata["row"]) for one in fields(Settings)}
_rows: Any = ast.parse(inspect.getsource(Settings)).body[0]
MEANINGS: dict[str, str] = {
    row.target.id: meaning.value.value
    for row, meaning in pairwise(_rows.body)
    if isinstance(row, ast.AnnAssign) and isinstance(row.target, ast.Name)
}
