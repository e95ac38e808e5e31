import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from plain_geometry import ROOT, reference, square_scene

import risjax as rj
from risjax.activity import doing
from risjax.cli import main as cli
from risjax.cli.output import working


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder of examples: its status, JSON lines or text, and errors."""
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = cli.main([*line.split(), *more])
        out, err = capsys.readouterr()
        return status, [json.loads(x) for x in out.splitlines()] if "--json" in line else out, err

    return run


def write(path, scene):
    path.write_text(json.dumps(scene))
    return path.name


def test_help_does_not_import_jax():
    code = (
        "import contextlib, sys; from risjax.cli.main import COMMANDS, main\n"
        "for name in ['', 'sweep', *COMMANDS]:\n"
        "    with contextlib.suppress(SystemExit): main([*name.split(), '--help'])\n"
        "assert 'jax' not in sys.modules"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "sweep coverage" in result.stdout and "--nlos-paths" in result.stdout


@pytest.mark.slow
def test_each_user_can_have_its_best_base_station(run, tmp_path):
    parts = {
        "base_stations": [{"position": [2, 3, 2]}, {"position": [8, 3, 2]}],
        "walls": [{"start": [5, 0], "end": [5, 10]}],
        "users": [{"position": [8, 3]}, {"position": [2, 3, 0]}],
        "radio": {"channel": "physical", "carrier_ghz": 28},
    }
    name = write(tmp_path / "two.json", square_scene(**parts))
    _, (first,), remarks = run(f"budget {name} --grid 16 --json --station 0")
    assert first["routes"] == [None, 0]
    _, (best,), remarks = run(f"budget {name} --grid 16 --json")
    assert (best["stations"], [len(paths) for paths in best["paths"]], remarks) == (
        [1, 0],
        [1, 1],
        "",
    )
    np.testing.assert_allclose(best["path_gain_db"], [[-61.39], [-67.41]], atol=0.01)  # Friis
    assert re.search(
        r"user +base station.*\n.*\n 1 +1 ", run(f"budget {name} --grid 16 --station Best")[1]
    )
    scene = rj.load_scene(name)
    budget = rj.link_budget(
        scene.make_room(), None, scene.make_users(), scene.make_radio(), station="best"
    )
    np.testing.assert_allclose(budget.snr_db, best["snr_db"], atol=1e-3)
    _, table, remarks = run(f"rate {name}")
    assert "User 1 (station 1, direct)" in table and not remarks
    assert "physical channel at 28 GHz; no RIS; precoder mmse; with interference" in table


@pytest.mark.slow
def test_place_saves_a_scene_that_gives_the_same_coverage(run, tmp_path):
    case = reference("placement")[1]
    name = write(
        tmp_path / "in.json",
        case["scene"] | {"source": {"origin": [100, 0], "scale": [0.01, 0.01]}},
    )
    status, (placed,), _ = run(
        f"place {name} --panels 2 --method full-search --json --save out.toml --plot out.png"
    )
    assert status == 0
    assert placed["coverage"] == pytest.approx(case["full_search"]["2"], abs=0.003)
    np.testing.assert_allclose(
        np.array(placed["candidates"])[:, :2], case["candidates"], atol=0.005
    )
    np.testing.assert_allclose(
        placed["panels_in_drawing"], np.array(placed["panels"])[:, :2] * 100 + [100, 0]
    )
    red, _, blue = imread(tmp_path / "out.png")[..., :3].T
    assert np.mean(blue > red + 0.1) > np.mean(red > blue + 0.3) > 0.03

    _, (after, before), _ = run(f"coverage out.toml {name} --json")
    assert after["coverage"] == placed["coverage"]
    assert before["coverage"] == after["direct"] == placed["direct"]
    assert after["free_area"] == pytest.approx(case["free_area"], rel=0.002)


@pytest.mark.slow
def test_place_reports_a_bound_and_a_missed_target(run):
    _, (record,), err = run("place walls.toml --target 1 --panels 0 --grid 32 --json")
    assert record["coverage_bound"] == record["coverage"] < record["reachable"]
    assert not record["target_met"] and "most reachable" in err


def test_rate_gives_the_reference_and_null_for_an_unserved_user(run, tmp_path):
    case = next(c for c in reference("rate") if c.get("name") == "one user unreachable")
    name = write(tmp_path / "in.json", case["scene"])
    _, (record,), _ = run(f"rate {name} --snr-db 0 10 20 --nlos-paths 0 --json")
    assert record["routes"] == [1, None] and record["snr_db"] == [0, 10, 20]
    np.testing.assert_allclose(record["sum_rate"], case["scan"]["sum_rate"], atol=0.003)
    assert "User 2 (unserved)" in run(f"rate {name} --snr-db -10 0 10 --nlos-paths 0")[1]


@pytest.mark.slow
def test_sweeps_print_their_keys(run):
    _, (record,), _ = run(
        "sweep coverage --obstacles walls --count 0 --panels 0 1 --rooms 1 --grid 8 --json"
    )
    assert record == {"panel_counts": [0, 1], "mean": [1, 1], "ci95": [None, None], "rooms": 1}
    line = (
        "sweep rate --count 0 --panels 0 --method random --scheme no-ris --users 1 --rooms 9 --json"
    )
    _, (record,), _ = run(f"{line} --channel physical --nlos-paths 0 --power-dbm 30")
    assert record["snr_db"] == [pytest.approx(30 + 174 - 90 - 7, abs=0.05)]
    # Friis at 140 GHz with 16 antennas, from 2 m to 7.3 m.
    assert 8.5 < record["mean"][0] < 12.5 and record["rooms"] == 9


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("coverage", "no scene file"),
        ("coverage walls.toml missing.toml --json", "missing.toml: cannot be read"),
        ("coverage walls.toml circles.toml --plot a.png", "single scene"),
        ("coverage walls.toml --plot a.txt", "must end in"),
        ("coverage walls.toml --grid 100000", "grid"),
        ("place walls.toml --panels 1 --save walls.toml/a.toml", "cannot be written"),
        (
            "place l_shaped.toml --panels 1 --method learned --save a.toml",
            "l_shaped.toml: .*'greedy'",
        ),
        ("rate walls.toml", "--snr-db"),
        ("rate walls.toml --snr-db 0 --subarrays 1 1", "K > L"),
        ("rate walls.toml --snr-db 0 --station 1", "station"),
        ("rate walls.toml --snr-db 0 --nlos-paths -1", "--nlos-paths"),
        ("reproduce --out walls.toml", "is a file"),
        ("reproduce --seed -1", "--seed"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, line, message):
    before = sorted(tmp_path.iterdir())
    status, out, err = run(line)
    assert (status, bool(out), sorted(tmp_path.iterdir())) == (2, False, before)
    assert re.search(message, err) and err.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plase", "plase .* place"),
        ("sweep", "coverage, rate, channels"),
        ("place walls.toml --method gready", "--method.* did you mean 'greedy'"),
        ("rate walls.toml --precoder best", "--precoder.* zf, mmse"),
        ("rate walls.toml --panel-spacing wide", "--panel-spacing.*wide"),
    ],
)
def test_a_line_that_cannot_be_parsed_exits_with_2_and_names_the_cause(capsys, line, message):
    with pytest.raises(SystemExit, match="2"):
        cli.main(line.split())
    out, err = capsys.readouterr()
    assert not out and re.search(message, " ".join(err.replace("│", "").split()))


def test_every_flag_of_names_takes_any_case():
    line = "optimize A.mat --snr-db 0 --conjugate Direct TO_PANEL --objective=Weakest"
    command = cli.parse(line.split())
    assert (command.conjugate, command.objective) == (("direct", "to-panel"), "weakest")
    line = "budget --station Best A.toml --user-polarization BOTH --pattern-boresight -x"
    command = cli.parse(line.split())
    assert (command.station, command.scenes[0].name) == ("best", "A.toml")
    assert (command.radio.user_polarization, command.radio.pattern_boresight) == ("both", "-x")


@pytest.mark.parametrize("in_logs", [False, True])
def test_only_long_work_tells_a_log_of_its_steps(in_logs, capsys):
    with working("Placing", in_logs=in_logs):
        doing("Judging [bold]100%")
    doing("Outside")
    assert capsys.readouterr() == ("", "Placing…\nJudging [bold]100%…\n" if in_logs else "")


def test_ctrl_c_ends_in_one_line(run, monkeypatch):
    def interrupt(path):
        raise KeyboardInterrupt

    monkeypatch.setattr("risjax.files.scene_file.load_scene", interrupt)
    assert run("coverage walls.toml") == (130, "", "risjax: interrupted\n")


def test_file_names_stay_plain_text(run, tmp_path):
    name = write(tmp_path / "[bold] $\\frac{$ é.json", square_scene())
    status, out, _ = run("coverage --plot a.png", name)
    assert status == 0 and name in out
    assert rj.load_scene(name).free_area() == 100


def test_names_in_any_case_and_remarks_that_change_nothing_else(run):
    line = "rate walls.toml --snr-db 0 --nlos-paths 0 --json"
    status, plain, err = run(line)
    assert (status, err) == (0, "")
    status, out, err = run(f"{line} --scheme Scan --channel=PAPER --carrier-ghz 140 --power-dbm 3")
    assert (status, out) == (0, plain)
    assert err.splitlines() == [
        f"remark: the channel 'paper' ignores {name}; the channel 'physical' uses it"
        for name in ("carrier_ghz", "power_dbm")
    ]


@pytest.mark.release
def test_the_links_flags_reach_rate_and_the_sweeps(run, tmp_path):
    small = "--subarray-elements 2 2 --panel-elements 4 4 --scheme hierarchical --snr-db 10 --json"
    stations = [{"position": [2, 5]}, {"position": [8, 5], "plane": "xz"}]
    users = [{"position": [8.5, 6]}, {"position": [1, 4]}]
    scene = write(
        tmp_path / "two.json", square_scene() | {"base_stations": stations, "users": users}
    )
    (record,) = run(f"rate {scene} {small} --interference --pilots 9 --coherence 900")[1]
    assert record["stations"] == [1, 0] and record["beams_tried"] == 2 * (4 + 16)

    sweep = f"--count 1 --method random --grid 16 --rooms 9 {small}"
    (rate,) = run(f"sweep rate {sweep} --percentiles 5 50 --plot cdf.png")[1]
    (data,) = run(f"sweep channels {sweep} --out d.mat")[1]
    assert data["mean"] == pytest.approx(rate["mean"], 1e-4) and data["files"] == ["d.mat"]
    assert rate["percentiles"]["5"] < rate["percentiles"]["50"] and list(rate["outage"]) == ["1"]
    assert rate["beams_tried"] == 132 and imread("cdf.png").std() > 0
    assert rj.load_channels("d.mat").channels.to_panel.shape == (9, 2, 16, 8)


def test_hardware_flags_take_names_and_lists_and_leave_the_file():
    line = "rate --snr-db 0 10 --panel-spacing 4E-1 a.toml --panel-states -0.7 0 -11.5 180"
    command = cli.parse([*line.split(), "--polarization", "h"])
    assert [path.name for path in command.scenes] == ["a.toml"] and command.snr_db == (0, 10)
    given = {"panel_spacing": 0.4, "panel_states": ((-0.7, 0), (-11.5, 180)), "polarization": "H"}
    assert command.radio.model_dump(exclude_defaults=True) == given
    assert (
        cli.parse(["rate", "a.toml", "--panel-spacing", ".4", ".3"]).radio.panel_spacing[1] == 0.3
    )
