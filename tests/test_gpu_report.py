"""What `make gpu-report` needs in order to work on a machine that nobody here has seen."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from plain_geometry import ROOT

import risjax as rj
from benchmarks.gpu_report import checks


def test_it_imports_only_jaxs_own_family_and_pydantic():
    code = (
        "import sys\n"
        "for name in 'shapely tyro matplotlib platformdirs tomli_w ezdxf h5py'.split():\n"
        "    sys.modules[name] = None\n"
        "import benchmarks.gpu_report.__main__, risjax as rj\n"
        "rj.train, rj.snr_map, rj.link_budget, rj.map_rooms, rj.sweep_room, rj.scan_beams"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_its_panels_and_outlines_are_those_of_the_scenes():
    for case in [*checks.cases("odd_rooms"), *checks.cases("rate")]:
        scene, ours = rj.parse_scene(case["scene"]), checks.room_of(case["scene"])
        outline, panels = scene.make_room().outline, scene.make_panels()
        np.testing.assert_array_equal(ours.outline[: len(outline)], outline)
        found = checks.panels_of(case["scene"], len(panels.mask))
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-3), found, panels)


@pytest.mark.parametrize(
    ("error", "word"), [(0.001, "passed"), (-0.1, "FAILED"), (np.nan, "FAILED")]
)
def test_a_wrong_answer_fails(error, word):
    assert checks.verdict("", [0.0, np.array([0, error])], 0.01)[2].startswith(word)


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
@pytest.mark.parametrize(
    ("cuda", "capability", "extras"),
    [("13.0", "9.0", "dev,cuda"), ("12.4", "8.0", "dev,cuda12"), ("13.0", "7.0", "dev,cuda12")],
)
def test_make_installs_the_cuda_that_driver_and_card_take(cuda, capability, extras, tmp_path):
    (tool := tmp_path / "nvidia-smi").write_text(
        f'#!/bin/sh\n[ -n "$1" ] && echo {capability} || echo "| CUDA Version: {cuda} |"\n'
    )
    tool.chmod(0o755)
    environment = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    command = ["make", "--dry-run", "test", f"VENV={tmp_path}/venv"]
    assert f'".[{extras}]"' in subprocess.check_output(
        command, cwd=ROOT, env=environment, text=True
    )
