"""Commands keep their programs in JAX's own cache."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

RELEASE = pytest.mark.release


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "figure"),
    [
        ("rate examples/walls.toml --snr-db 10", "sum_rate"),
        pytest.param("sweep rate --snr-db 10 --rooms 64", "mean", marks=RELEASE),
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
    environment = os.environ | {
        "JAX_LOGGING_LEVEL": "DEBUG",
        "XDG_CACHE_HOME": str(tmp_path),
    }
    del (
        environment["JAX_COMPILATION_CACHE_DIR"],
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"],
    )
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
    assert b"CACHE MISS" in first.stderr and b"CACHE MISS" not in second.stderr
    assert b"cache hit" in second.stderr
    assert any((tmp_path / "risjax" / "compiled").iterdir())
    assert main(words) == 0
    tuned = json.loads(capsys.readouterr().out)[figure]
    np.testing.assert_allclose(json.loads(first.stdout)[figure], tuned, rtol=1e-3)
