"""Training: its rewards and gradient, resuming, the command, and lowering for accelerators."""

import errno
import json
import re
import shutil
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import risjax as rj
from risjax.cli.main import main
from risjax.errors import InputError
from risjax.geometry.build import make_panels, make_room
from risjax.learning import checkpoints, qlearning
from risjax.learning.checkpoints import open_checkpoints
from risjax.learning.qlearning import QLearning
from risjax.learning.recipe import Recipe
from risjax.learning.training import advance, make_learner, start, train
from risjax.learning.weights import load_network

SAMPLE = Path(__file__).parents[1] / "samples" / "checkpoint-1"
RECIPES = tuple(
    Recipe(method, obstacles="walls", count=2, panels=1, grid=32)
    for method in ("supervised", "unsupervised")
)
SETTINGS = {"steps": 300, "seeds": (0, 1)}  # one compiled program serves every test
FLAGS = "--obstacles walls --count 2 --panels 1 --grid 32 --seeds 2 --steps 300"
COMMAND = f"train --method supervised unsupervised {FLAGS} --json --out".split()


@pytest.fixture(scope="module")
def runs():
    return train(RECIPES, **SETTINGS)


def same_weights(a, b):
    return all(map(np.array_equal, jax.tree.leaves(a), jax.tree.leaves(b)))


@pytest.mark.release
def test_every_seed_and_method_learns():
    runs = train(RECIPES, steps=1500, seeds=(0, 1))
    assert [(run.seed, run.network.recipe) for run in runs] == [
        (s, r) for s in (0, 1) for r in RECIPES
    ]
    assert not same_weights(runs[0].network, runs[2].network)
    for run in runs:
        assert run.steps.tolist() == list(range(100, 1501, 100))
        assert run.coverage[-5:].mean() > run.coverage[:2].mean()


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_weights(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.chdir(tmp_path)
    folder, seen = Path("un été"), []

    def stop(label, done, total):
        if done == 200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(RECIPES, **SETTINGS, checkpoint=folder, progress=stop)
    torn = folder / "300.orbax-checkpoint-tmp"  # what a kill in mid-write leaves
    shutil.copytree(folder / "200", torn, ignore=shutil.ignore_patterns("d", "commit_success.txt"))
    resumed = train(RECIPES, **SETTINGS, checkpoint=folder, progress=lambda *at: seen.append(at[1]))
    assert seen == [200, 300]
    for ours, theirs in zip(resumed, runs, strict=True):
        assert same_weights(ours.network, theirs.network)
        np.testing.assert_array_equal(ours.coverage, theirs.coverage)

    with pytest.raises(InputError, match="differs in its steps"):
        train(RECIPES, steps=400, seeds=(0, 1), checkpoint=folder)
    for path in (folder / "300").rglob("d/*"):
        path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(InputError, match=r"cannot be read .*OUT_OF_RANGE"):
        train(RECIPES, **SETTINGS, checkpoint=folder)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "2024").mkdir()
    with pytest.raises(InputError, match="holds other files"):
        train(RECIPES, **SETTINGS, checkpoint=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["2024"]


def test_saved_sample_checkpoint_opens(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "checkpoint")
    (run,) = train(RECIPES[1], steps=100, checkpoint=folder)
    saved = load_network(SAMPLE.with_name("weights-1.safetensors"))
    jax.tree.map(partial(np.testing.assert_allclose, atol=1e-3), run.network, saved)


def test_command_writes_weights_and_curves(runs, tmp_path, capsys):
    assert main([*COMMAND, str(tmp_path)]) == 0
    paths = json.loads(capsys.readouterr().out)["weights"]
    for path, run in zip(paths, runs, strict=True):
        assert same_weights(load_network(path), run.network)
    table = np.loadtxt(tmp_path / "curves.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 1], runs[0].coverage)
    assert (tmp_path / "curves.png").stat().st_size


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--steps 0", "steps is 0"),
        ("--discount 1", "discount is 1"),
        ("--seeds 1000", "--seeds is 1000"),
        ("--method learned --count 3", "count: one 'learned' network"),
        ("--method learned supervised", "one by one"),
        ("--method supervised --places 400 --panels 4", "use 'unsupervised'"),
        ("--count 1 --panels 3", "only 2 candidates"),
        ("--places 400 --grid 512 --seeds 200", "too large"),
    ],
)
def test_bad_flags_write_nothing(flags, message, tmp_path, capsys):
    assert main(["train", *flags.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_rewards_are_the_indicator_and_the_added_coverage():
    # Two walls meet the outline, so that each hides a corner which one candidate lights whole.
    room = make_room(
        [[0, 0], [10, 0], [10, 10], [0, 10]],
        [[5, 5]],
        walls=[[[0, 7.5], [5, 7.5]], [[5, 1.25], [10, 1.25]]],
    )
    candidates = make_panels(room, [[5.001, 10], [4.999, 0]])
    picks = np.int32([[[0], [0]], [[1], [1]]])
    rewards = jax.jit(QLearning(RECIPES).rewards)
    (right, wrong) = (rewards(room, candidates, both)[0] for both in picks)
    np.testing.assert_allclose(right, [1, qlearning.REWARD_SCALE * 12.5 / 100], atol=1e-6)
    np.testing.assert_allclose(wrong, [0, qlearning.REWARD_SCALE * 6.25 / 100], atol=1e-6)


def test_unsupervised_never_sees_the_full_search(monkeypatch):
    monkeypatch.setattr(qlearning, "full_search", None)
    learner, key = QLearning((Recipe("unsupervised", places=40),)), jax.random.key(0)
    params = jax.eval_shape(learner.initial, key)
    gradient, _ = jax.eval_shape(learner.gradient, params, key, 0)
    assert gradient["params"]["Dense_3"]["bias"].shape == (1, 40)


@pytest.mark.parametrize("recipe", [Recipe("learned"), RECIPES[0]], ids=lambda r: r.method)
@pytest.mark.slow
def test_training_lowers_for_accelerators(recipe):
    learner = make_learner((recipe,))

    def program(key):
        return advance(
            learner, start(learner, key), key, np.arange(3, dtype=np.int32), np.int32(3)
        )[1]

    key = jax.eval_shape(jax.random.key, 0)
    text = jax.export.export(jax.jit(program), platforms=["cuda", "tpu"])(key).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"[x<]f64|custom_call @\w*callback|infeed|outfeed", text)


@pytest.mark.parametrize(
    "error",
    [
        OSError(errno.EMFILE, "Too many open files"),
        MemoryError(),
        ValueError("PERMISSION_DENIED: Error opening manifest.ocdbt"),
    ],
)
def test_a_passing_failure_is_not_called_damage(tmp_path, monkeypatch, error):
    def fail(*_, **__):
        raise Exception("while restoring") from error

    folder = shutil.copytree(SAMPLE, tmp_path / "checkpoint")
    monkeypatch.setattr(checkpoints.ocp.CheckpointManager, "restore", fail)
    with pytest.raises(InputError, match="keep the folder") as refusal:
        train(RECIPES[1], steps=100, checkpoint=folder)
    assert f"{type(error).__name__}: {error}" in str(refusal.value)
    assert not re.search("damaged|delete", str(refusal.value))


def test_unreadable_settings_are_not_called_damaged(tmp_path):
    (tmp_path / "training.json").mkdir()
    with pytest.raises(InputError, match="cannot be read") as refusal:
        train(RECIPES[1], steps=100, checkpoint=tmp_path)
    assert not re.search("damaged|delete", str(refusal.value))


def test_a_full_disk_ends_training_with_one_line(tmp_path, capfd):
    resource = pytest.importorskip("resource")
    with open_checkpoints(tmp_path, {}) as folder:
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**16, limits[1]))
        try:
            with pytest.raises(rj.InputError, match=r"cannot be written \(File too large\)$"):
                folder.save(1, [np.random.default_rng(0).random(2**15)] * 4, force=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize(("method", "key"), [("learned", "coverage"), ("learned-rate", "sum_rate")])
def test_the_command_calls_what_was_learnt_by_its_name(method, key, tmp_path, capsys, monkeypatch):
    network = rj.network_for(method, rj.sweep_room(rj.RoomFamily("walls", 2), 0), 2)
    run = rj.Trained(network, 0, np.array([1, 2]), np.array([0.25, 0.5]))
    monkeypatch.setattr("risjax.learning.training.train", lambda *_, **__: [run])
    assert main(["train", "--method", method, "--json", "--out", str(tmp_path)]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record.keys() == {"weights", "steps", key} and record[key] == [0.5]
