"""Whole processes from their start to their answer, against an earlier release in the same run.

Set RISJAX_BENCH_RELEASE to compare with another commit, and RISJAX_BENCH_WORK to words that choose
among the rows.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT, RELEASE = Path(__file__).parents[1], "e1922a4"
_STUDY = """
import risjax as rj
family, sizes = rj.RoomFamily("walls", 5), [(n, n) for n in (4, 8, 12, 16)]
options = {"panel_count": 2, "method": "full-search", "snr_db": 10, "rooms": 2048}
rj.compare_schemes(family, ["scan", "coherent", "no-ris"], "panel_elements", sizes, **options)
"""
_DESK = """[[polygons]]
vertices = [[9, 3.5], [11, 3.5], [11, 4.3], [9, 4.3]]
bottom = 0.68
top = 0.73
"""
_RIS = "[[panels]]\nposition = [9.5, 8, 1.5]\n"


class Run(NamedTuple):
    work: str
    arguments: list[str]
    target: float
    """How many times as fast as the release it is to be."""


def _command(line: str, target: float, work: str = "") -> Run:
    return Run(work or line, ["-m", "risjax", *line.split()], target)


def _twice(line: str) -> list[Run]:
    return [_command(line, 0.5), _command(line, 0.5, f"{line}, again")]


SERIES = [
    _twice("place l_shaped.toml --panels 2"),
    _twice("rate walls.toml --snr-db 10"),
    _twice("sweep rate --snr-db 10 --rooms 2000"),
    [Run("compare_schemes, four sizes and three schemes", ["-c", _STUDY], 2.5)],
    [
        _command("budget furnished.toml", 2),
        _command("budget desk.toml", 6, "budget, after one more desk"),
        _command("budget carrier.toml", 6, "budget, with another carrier"),
    ],
    [
        _command(
            "compare furnished.toml ris.toml plate.toml two-bs.toml", 3, "compare, four designs"
        )
    ],
    [_command("reproduce", 1)],
]
"""Each begins with an empty cache, which its runs then share."""


def _write_scenes(folder: Path) -> None:
    for name in ("l_shaped", "walls", "furnished"):
        (folder / f"{name}.toml").write_bytes((ROOT / "examples" / f"{name}.toml").read_bytes())
    room = (folder / "furnished.toml").read_text("utf-8")
    edited = {
        "desk": f"{room}\n{_DESK}",
        "carrier": room.replace("carrier_ghz = 28", "carrier_ghz = 26.5"),
        "ris": f"{room}\n{_RIS}",
        "plate": f'{room}\n{_RIS}kind = "plate"\n',
        "two-bs": f"{room}\n[[base_stations]]\nposition = [10, 3, 2.8]\n",
    }
    for name, text in edited.items():
        (folder / f"{name}.toml").write_text(text, "utf-8")


def seconds(series: list[Run], checkout: Path) -> Iterator[float]:
    with tempfile.TemporaryDirectory() as folder:
        _write_scenes(Path(folder))
        environment = {n: x for n, x in os.environ.items() if "COMPILATION_CACHE" not in n}
        environment |= {"PYTHONPATH": f"{checkout}{os.pathsep}{os.getenv('PYTHONPATH', '')}"}
        environment |= {"XDG_CACHE_HOME": folder, "HOME": folder}
        environment["PYTHONDONTWRITEBYTECODE"] = ""  # installed libraries have their bytecode
        environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the caller may hold the card
        for run in series:
            start, words = time.perf_counter(), [sys.executable, *run.arguments]
            subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)
            yield time.perf_counter() - start


def run() -> list[dict[str, Any]]:
    commit, words = os.getenv("RISJAX_BENCH_RELEASE", RELEASE), os.getenv("RISJAX_BENCH_WORK", "")
    rows = []
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", commit, "risjax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for package in (ROOT / "risjax", Path(release)):
            subprocess.run([sys.executable, "-m", "compileall", "-q", package], check=True)
        for series in SERIES:
            if words and not any(word in series[0].work for word in words.split()):
                continue
            ours, theirs = ([*seconds(series, checkout)] for checkout in (ROOT, Path(release)))
            for one, now, before in zip(series, ours, theirs, strict=True):
                figures = {"seconds": now, "release_seconds": before, "ratio": before / now}
                rows.append({"work": one.work, **figures, "target": one.target})
                print(rows[-1], file=sys.stderr, flush=True)
    return rows
