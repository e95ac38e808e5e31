"""Optimised phases, precoders and rates as .npz and .mat files."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex

from risjax.beamforming.plan import Optimized
from risjax.channels.link import any_beams, with_phases_alone
from risjax.checks import values
from risjax.checks.arrays import Snrs, conform, on_host
from risjax.checks.calls import checked
from risjax.checks.values import instance
from risjax.disk import replacing
from risjax.files.arrays import array_suffix, write_arrays


def _result(name: str, value: Any) -> Optimized:
    beams = any_beams(f"{name}.beams", instance(name, value, Optimized).beams)
    return value._replace(beams=beams)


def _coefficients(name: str, value: Any) -> Any:
    return conform(name, value, Complex[Array, "J N"], batch=True)


@checked(on_host)
def save_phases(
    result: Annotated[Optimized, _result],
    path: str | Path,
    *,
    coefficients: Annotated[ArrayLike, _coefficients] | None = None,
    snr_db: Snrs | None = None,
) -> None:
    """Write what it takes to rebuild the rates of `optimize_beams` or `optimize_channels`.

    The file gets `panel_phases` and `analog_phases` in [0, 2π), `panels_on`, `subarrays_on`,
    `precoder` and `rates`, all as doubles.

    Args:
        result: The `Optimized` of one drop or a batch.
        path: A .npz or .mat file.
        coefficients: The `surface_coefficients`, to store under that name. A surface with further
            settings also gets all of them, as `panel_settings`.
        snr_db: The power that the precoder is for, to store under that name. For the objective
            "power", give the result's `value`.
    """
    phases = with_phases_alone(result.beams).panel_phases
    arrays = {
        "panel_phases": np.asarray(phases, float) % (2 * np.pi),
        "analog_phases": np.asarray(result.beams.analog_phases, float) % (2 * np.pi),
        "panels_on": np.asarray(result.beams.panels_on, float),
        "subarrays_on": np.asarray(result.beams.subarrays_on, float),
        "precoder": np.asarray(result.precoder, complex),
        "rates": np.asarray(result.rates, float),
    }
    if phases.shape != result.beams.panel_phases.shape:
        arrays["panel_settings"] = np.asarray(result.beams.panel_phases, float)
    if coefficients is not None:
        if np.shape(coefficients)[: phases.ndim - 1] != phases.shape[:-1]:
            values.refuse("coefficients", coefficients, "those of the result's drops and panels")
        arrays["surface_coefficients"] = np.asarray(coefficients, complex)
    if snr_db is not None:
        if np.shape(snr_db) not in ((), phases.shape[:-2]):
            values.refuse("snr_db", snr_db, "one number, or one for each drop")
        arrays["snr_db"] = np.asarray(snr_db, float)
    array_suffix(Path(path))
    with replacing(Path(path)) as scratch:
        write_arrays(scratch, arrays)
