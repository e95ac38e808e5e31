import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from risjax import cache_folder
from risjax.compute import program_cache as store
from risjax.compute import programs
from risjax.errors import Remark, remark

OURS = {b"of_leaves", b"on_device"}  # as JAX names the programs that are kept
RELEASE = pytest.mark.release
TRACES = []
ONES = np.ones(3, np.float32)


@programs.program("power")
def raised(x, power):
    TRACES.append(power)
    if power < 0:
        remark("negative")
    return {"value": (x + 1) ** power}


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Calls `raised` as a new command would."""
    monkeypatch.setattr(cache_folder, "is_command", True)
    monkeypatch.setattr(cache_folder, "programs", tmp_path)
    TRACES.clear()

    def call(x, power):
        programs._slot.cache_clear()
        return raised(x, power)["value"].tolist()

    was = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    reset_cache()
    yield call
    jax.config.update("jax_enable_compilation_cache", was)
    reset_cache()


def test_a_second_run_traces_nothing_and_takes_new_values(anew):
    assert (anew(ONES, 2), anew(2 * ONES, 2), TRACES) == ([4] * 3, [9] * 3, [2])


def test_whatever_a_program_depends_on_makes_another(anew, monkeypatch):
    assert (anew(ONES, 2), anew(ONES, 3), anew(ONES[:1], 3)) == ([4] * 3, [8] * 3, [8])
    with jax.default_matmul_precision("bfloat16"):
        anew(ONES, 2)
    monkeypatch.setattr(store, "_installation", lambda: "other source")
    anew(ONES, 2)
    assert TRACES == [2, 3, 3, 2, 2]


def test_equal_settings_have_one_name_however_they_are_shared(anew):
    shape = [2, 3]
    assert store._path((shape, shape)) == store._path((shape, [2, 3])) != store._path((shape, [3]))


def test_an_edited_source_file_is_another_installation(tmp_path, monkeypatch):
    (source := tmp_path / "compute" / "store.py").parent.mkdir()
    monkeypatch.setattr(store, "__file__", str(source))
    stamps = set()
    for text in ("a = 1", "a = 2"):
        (tmp_path / "kernel.py").write_text(text)
        stamps.add(store._installation.__wrapped__())
    assert len(stamps) == 2


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit", "another's"])
def test_a_damaged_program_is_compiled_again_and_mended(anew, tmp_path, damage):
    anew(ONES, 2)
    (path,) = tmp_path.iterdir()
    anew(ONES, 3)
    (other,) = set(tmp_path.iterdir()) - {path}
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= damage == "one bit"
    spoilt = {"empty": b"", "cut": data[:-9], "one bit": data, "another's": other.read_bytes()}
    path.write_bytes(spoilt[damage])
    assert (anew(ONES, 2), anew(ONES, 2), TRACES) == ([4] * 3, [4] * 3, [2, 3, 2])


def test_remarks_are_made_again(anew):
    for _ in range(2):
        with pytest.warns(Remark, match="negative"):
            anew(ONES, -1)
    assert TRACES == [-1]


def test_a_folder_that_cannot_be_written_only_costs_time(anew, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache_folder, "programs", tmp_path / "file" / "folder")
    assert (anew(ONES, 2), anew(ONES, 2), TRACES) == ([4] * 3, [4] * 3, [2, 2])


def test_the_oldest_programs_make_room_and_other_files_stay(anew, tmp_path, monkeypatch):
    anew(ONES, 2)
    (oldest,) = tmp_path.iterdir()
    os.utime(oldest, (0, 0))
    (notes := tmp_path / "notes.txt").write_bytes(bytes(10**6))
    monkeypatch.setattr(store, "MOST_BYTES", 1.5 * oldest.stat().st_size)
    anew(ONES, 3)
    assert notes.exists() and not oldest.exists() and len(list(tmp_path.iterdir())) == 2


@pytest.mark.release
@pytest.mark.parametrize(
    ("command", "figure"),
    [
        ("rate examples/walls.toml --snr-db 10", "sum_rate"),
        ("sweep rate --snr-db 10 --rooms 64", "mean"),
        pytest.param("place examples/l_shaped.toml --panels 2", "coverage", marks=RELEASE),
        pytest.param(
            "optimize tests/samples/channels.npz --snr-db 10 --steps 5 --restarts 1",
            "mean",
            marks=RELEASE,
        ),
    ],
)
def test_a_command_compiles_once_and_answers_as_python_does(command, figure, tmp_path, capsys):
    from risjax.cli.main import main

    root, words = Path(__file__).parents[2], [*command.split(), "--json"]
    words = [str(root / word) if "/" in word else word for word in words]
    environment = os.environ | {"JAX_LOG_COMPILES": "1", "JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-m", "risjax", *words],
            env=environment,
            capture_output=True,
            check=True,
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout
    compiled = [
        set(re.findall(rb"compilation of jit\((\w+)", run.stderr)) for run in (first, second)
    ]
    assert compiled[0] & OURS and not compiled[1] & OURS
    assert main(words) == 0
    tuned = json.loads(capsys.readouterr().out)[figure]
    np.testing.assert_allclose(json.loads(first.stdout)[figure], tuned, rtol=1e-3)
