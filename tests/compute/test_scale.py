import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sweep_worker

import risjax as rj
from risjax.compute import mapping
from risjax.compute.averaging import Moments, room_key


@pytest.fixture(autouse=True)
def on_a_cpu():
    """As the workers are, with whose numbers these tests compare bit by bit."""
    with jax.default_device(jax.devices("cpu")[0]):
        yield


def start(**options):
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    command = [sys.executable, Path(sweep_worker.__file__), json.dumps(options)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)


def finish(process):
    try:
        output = process.communicate(timeout=240)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return json.loads(next(line for line in output.splitlines() if line.startswith("{")))


def flat(numbers):
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(numbers)])


def here(**options):
    return flat(
        rj.mean_over_rooms(sweep_worker.work, rooms=301, seed=3, settings={}, **options)[:2]
    )


def test_any_batch_size_gives_the_plain_mean():
    values = jax.jit(jax.vmap(lambda i: sweep_worker.work(room_key(3, i))))(jnp.arange(301))
    mean = flat(jax.tree.map(lambda x: np.mean(np.asarray(x, float), axis=0), values))
    np.testing.assert_allclose(here(batch=2)[: len(mean)], mean, rtol=1e-6)
    np.testing.assert_allclose(here(batch=2), here(), rtol=1e-6)


@pytest.mark.slow
def test_three_devices_share_rooms_that_do_not_divide():
    result = finish(start(devices=3, batch=2))
    assert result["devices"] == 3
    np.testing.assert_allclose(flat(result["numbers"]), here(), rtol=1e-6)


@pytest.mark.slow
def test_two_processes_agree_with_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    hosts = [start(port=port, process=i, devices=2, batch=1, folder=str(tmp_path)) for i in (0, 1)]
    try:
        for result in map(finish, hosts):
            assert result["devices"] == 4
            np.testing.assert_allclose(flat(result["numbers"]), here(), rtol=1e-6)
    finally:
        for host in hosts:
            host.kill()
    assert json.loads((tmp_path / "sweep.json").read_text())["done"] == 301


def test_a_sweep_killed_mid_write_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(mapping, "cores_a_device", lambda: 2)  # as in the worker
    killed = start(batch=2, die_after=128, folder=str(tmp_path))
    killed.communicate(timeout=240)
    assert killed.returncode == -signal.SIGKILL
    assert json.loads((tmp_path / "sweep.json").read_text())["done"] == 128
    seen = []
    resumed = here(batch=2, folder=tmp_path, progress=lambda _, done, total: seen.append(done))
    np.testing.assert_array_equal(resumed, here(batch=2))
    assert seen == [192, 256, 301]


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), ("[]", "damaged"), ('{"format": 2}', "newer")]
)
def test_a_strange_folder_is_refused_and_left_alone(tmp_path, text, message):
    (tmp_path / "sweep.json").write_text(text)
    with pytest.raises(rj.InputError, match=message):
        here(folder=tmp_path)
    assert (tmp_path / "sweep.json").read_text() == text


def test_running_statistics_keep_a_tiny_spread_on_a_large_mean():
    values = 1e9 + np.random.default_rng(0).normal(size=(100_000, 1))
    moments = Moments(0, np.zeros(()), np.zeros(()))
    for chunk in np.array_split(values, 777):
        moments = moments.add(chunk)
    np.testing.assert_allclose(moments.mean, values.mean(), rtol=1e-14)
    np.testing.assert_allclose(moments.ci95(), 1.96 * values.std() / 100_000**0.5, rtol=1e-4)


def test_map_rooms_equals_vmap():
    keys = jax.random.split(jax.random.key(0), 150)
    expected = jax.jit(jax.vmap(sweep_worker.work))(keys)
    np.testing.assert_allclose(
        flat(rj.map_rooms(sweep_worker.work, keys, batch=2)), flat(expected), rtol=1e-6
    )
