"""Every script in experiments/ runs to its end, at the smallest size that it takes."""

import runpy
import sys

import pytest
from plain_geometry import ROOT

FEW = "--rooms 4"
SMALL = {
    "ablate_bits": f"{FEW} --bits 2",
    "ablate_codebook": f"{FEW} --sides 8",
    "ablate_elements": f"{FEW} --sides 8",
    "ablate_noise": f"{FEW} --degrees 30",
    "ablate_placement": f"{FEW} --panels 2 --drops 1",
    "ablate_users": f"{FEW} --users 2",
    "ablate_variables": f"{FEW} --offsets-db 0",
    "cooperation": "--rooms 2 --drops 4",
    "coverage_study": f"{FEW} --count 2 --panels 1",
    "fit_materials": "--steps 2",
    "panel_size": f"{FEW} --sides 4",
    "published_baseline": "--drops 16 --patterns 5",
    "rate_study": f"{FEW} --schemes no-ris",
    "real_hardware": "--antennas ceiling --panels plate --reflections 0 --grid 32 32 --step 4",
    "real_walls": "--rooms 2 --drops 1 --sides 4 --reflections 2",
    "scanning_cost": FEW,
    "second_station": f"{FEW} --side 4",
    "squint": "--sides 4",
    "swap_search_gap": "--rooms 2 --count 2 --panels 2",
    "train_discount": f"{FEW} --steps 2",
    "train_quality": f"{FEW} --methods full-search supervised",
    "train_shipped": "--scale 0 --only 3-walls",
}


def test_no_experiment_is_left_out():
    assert {path.stem for path in (ROOT / "experiments").glob("*.py")} == {*SMALL, "ablation"}


@pytest.mark.release
@pytest.mark.parametrize("name", SMALL)
def test_an_experiment_runs_and_gives_finite_results(name, tmp_path, monkeypatch, capsys):
    script = ROOT / "experiments" / f"{name}.py"
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), *SMALL[name].split()])
    runpy.run_path(str(script), run_name="__main__")
    tables = [path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.csv")]
    results = capsys.readouterr().out + "".join(tables)
    assert results or list(tmp_path.rglob("*.png"))
    assert "nan" not in results.lower()
