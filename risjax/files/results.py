"""Results on disk: tables as CSV, and a record of what made them."""

import csv
import io
import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np

from risjax.checks.calls import checked
from risjax.checks.values import Label, number
from risjax.compute.averaging import Estimate, one_point_each
from risjax.disk import write_text

RECORD_FORMAT = 1


def save_table(headers: Sequence[str], rows: Iterable[Sequence[Any]], path: str | Path) -> None:
    """Write a CSV file, whole or not at all."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in [headers, *rows])
    write_text(Path(path), text.getvalue())


def curve_rows(x: Sequence[float], curves: Mapping[str, Estimate]) -> list[tuple[Any, ...]]:
    """(name, x, mean, ci95, rooms) for every point."""
    return [
        (name, *point, curve.rooms)
        for name, curve in curves.items()
        for point in zip(x, *np.broadcast_arrays(curve.mean, curve.ci95), strict=True)
    ]


def _setting(name: str, value: Any) -> Any:
    """A number, or what else a setting can be: a name, a shape, none, or no limit."""
    is_other = isinstance(value, str | tuple | bool | np.generic | None)
    return value if is_other or (type(value) is float and np.isinf(value)) else number(name, value)


@checked(one_point_each)
def save_curves(
    x: Sequence[Annotated[Any, _setting]],
    curves: Mapping[str, Estimate],
    path: str | Path,
    *,
    xlabel: Label,
) -> None:
    """Write the results of sweeps as CSV, with one point in each row.

    Args:
        x: The points of the x axis, as numbers or names.
        curves: An `Estimate` for each label, with a point for each of `x`.
        path: The file.
        xlabel: The heading of the column of `x`.
    """
    save_table(["curve", xlabel, "mean", "ci95", "rooms"], curve_rows(x, curves), path)


def environment() -> dict[str, Any]:
    """Versions and devices."""
    devices = jax.devices()
    packages = {
        name: version(name) for name in ("risjax", "jax", "jaxlib", "flax", "optax", "numpy")
    }
    device = {
        "platform": devices[0].platform,
        "kind": devices[0].device_kind,
        "count": len(devices),
    }
    return {"versions": {"python": platform.python_version(), **packages}, "device": device}


def save_record(settings: Mapping[str, Any], path: Path) -> None:
    record = {"format": RECORD_FORMAT, **settings, **environment()}
    write_text(path, json.dumps(record, indent=1) + "\n")


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        return "'" + value if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return f"{value:.8g}" if isinstance(value, float | np.floating) else value
