"""Distributions and data sets, against the very drops of a sweep."""

import json
import pickle
from functools import partial

import jax
import numpy as np
import pytest
import scipy.io
from plain_rates import random_problem

import risjax as rj
from risjax.compute.histogram import empty_histogram
from risjax.files import datasets

FAMILY, PERCENTS = rj.RoomFamily("walls", 2), [0, 5, 50, 99.5, 100]
RADIO = rj.Radio(subarray_elements=(2, 2), panel_elements=(2, 2), nlos_paths=1)
OPTIONS = {"method": "random", "rooms": 40, "drops": 3, "grid": 16, "radio": RADIO, "snr_db": 20}
sweep = partial(rj.sweep_rate, FAMILY, 2, **OPTIONS, percentiles=PERCENTS, outage=[0, 1, 4])


@pytest.mark.parametrize("count", [1, 7, 5000])
def test_a_histogram_gives_numpys_percentiles(count):
    values = np.maximum(np.random.default_rng(0).normal(1, 1, (2, count)), 0) ** 3
    histogram = empty_histogram(100)
    for part in np.array_split(values, min(count, 3), axis=1):
        histogram = histogram.add(part)
    histogram = histogram.unpacked(json.loads(json.dumps(histogram.packed())))
    wanted = np.percentile(values, PERCENTS, axis=1).T
    np.testing.assert_allclose(histogram.percentiles(PERCENTS), wanted, atol=0.011)
    shares = (values[..., None] <= [0, 1, 4]).mean(axis=1)
    np.testing.assert_allclose(histogram.shares_up_to([0, 1, 4]), shares)


@pytest.mark.slow
@pytest.mark.release
def test_a_data_set_gives_the_sweeps_mean_percentiles_and_rooms(tmp_path):
    data, results = (
        rj.sweep_channels(FAMILY, 2, tmp_path / "d.npz", **OPTIONS),
        [sweep(), sweep(batch=7)],
    )
    file, channels = np.load(data.files[0]), rj.load_channels(data.files[0]).channels
    beams = rj.Beams(*(file[name] for name in rj.Beams._fields))
    rates = np.asarray(jax.jit(jax.vmap(partial(rj.user_rates, snr_db=20)))(channels, beams))
    for result in (*results, pickle.loads(pickle.dumps(results[0]))):
        mean, ci95, _ = result
        np.testing.assert_allclose([rates.sum(axis=1).mean(), *data.sum_rate.mean], mean[0], 1e-4)
        np.testing.assert_allclose(data.sum_rate.ci95, ci95, rtol=1e-3)
        np.testing.assert_allclose(result.percentiles[0], np.percentile(rates, PERCENTS), atol=0.01)
        np.testing.assert_allclose(result.outage[0], [(rates <= x).mean() for x in (0, 1, 4)])
    np.testing.assert_allclose(file["walls"][-1], rj.sweep_room(FAMILY, 39).walls, atol=1e-5)
    assert file["room"][-1] == 39 and json.loads(str(file["settings"]))["drops"] == 3


@pytest.mark.slow
def test_a_distribution_resumes_and_is_not_begun_halfway(tmp_path, monkeypatch):
    def stop(label, done, total):
        raise KeyboardInterrupt

    monkeypatch.setattr("risjax.compute.averaging._SAVE_SECONDS", -1)
    monkeypatch.setattr("risjax.compute.mapping.chunk_size", lambda *_: 7)
    with pytest.raises(KeyboardInterrupt):
        sweep(batch=7, folder=tmp_path, progress=stop)
    assert json.loads((tmp_path / "sweep.json").read_text())["done"] == 7
    for _ in range(2):  # the second time, it is finished
        resumed = sweep(batch=7, folder=tmp_path)
        np.testing.assert_array_equal(resumed.histogram.counts, sweep(batch=7).histogram.counts)
    with pytest.raises(rj.InputError, match="distribution"):
        sweep(folder=tmp_path, percentiles=(), outage=())
    whole = json.loads((path := tmp_path / "sweep.json").read_text())
    for lost in (
        {"histogram": [whole["histogram"][0].split(" ", 1)[1]]},
        {"histogram": []},
        {"mean": [], "deviations": []},
    ):
        path.write_text(text := json.dumps(whole | lost))
        with pytest.raises(rj.InputError, match="is damaged"):
            sweep(batch=7, folder=tmp_path)
        assert path.read_text() == text


@pytest.mark.slow
@pytest.mark.release
def test_a_noisy_band_in_parts_gives_the_sweeps_mean(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "PART_BYTES", 100_000)
    radio = RADIO.replace(channel="physical", subcarriers=2, pilots=3, coherence=1000, power_dbm=40)
    options = OPTIONS | {"radio": radio, "snr_db": None, "scheme": "hierarchical", "batch": 3}
    with pytest.warns(rj.Remark, match="d-001.mat to d-002.mat"):
        files = rj.sweep_channels(FAMILY, 1, tmp_path / "d.mat", **options).files
    parts = [scipy.io.loadmat(path) for path in files]
    rates, rooms = (
        np.concatenate([x[name].squeeze() for x in parts]) for name in ("rates", "room")
    )
    rows = len(parts[0]["direct"])
    assert {parts[0][name].shape for name in ("snr_db", "room", "frequency_ghz")} == {(rows, 1)}
    np.testing.assert_array_equal(rooms, np.repeat(np.arange(40), 6))
    assert rates.sum(axis=1).mean() == pytest.approx(
        rj.sweep_rate(FAMILY, 1, **options).mean[0], 1e-3
    )
    channels = jax.tree.map(lambda x: x[-1], rj.load_channels(files[-1]).channels)
    beams = rj.Beams(*(parts[-1][name][-1] for name in rj.Beams._fields))
    gross = rj.user_rates(channels, beams, radio.snr_db, precoder=parts[-1]["precoder"][-1])
    np.testing.assert_allclose(gross * (1 - 3 * 72 / 1000), rates[-1], atol=2e-3)


@pytest.mark.parametrize("name", ["one.npz", "one.mat"])
@pytest.mark.parametrize("drops", [(), (1,), (3,)])
def test_saved_channels_come_back(name, drops, tmp_path):
    channels, beams = jax.tree.map(lambda x: np.broadcast_to(x, drops + x.shape), random_problem(0))
    more = {"arrays": {"users": np.ones((*drops, 2, 3))}, "settings": RADIO}
    rj.save_channels(channels, tmp_path / name, beams=beams, **more)
    for found, saved in zip(rj.load_channels(tmp_path / name).channels, channels, strict=True):
        np.testing.assert_array_equal(found, saved, strict=True)
    with pytest.raises(rj.InputError, match="taken"):
        rj.save_channels(channels, tmp_path / name, arrays={"direct": 1})


@pytest.mark.filterwarnings("ignore:.* is too large")
def test_a_stopped_rewrite_leaves_all_the_old_parts(tmp_path, monkeypatch):
    def chunks(value, stop=None):
        for number in range(3):
            if number == stop:
                raise KeyboardInterrupt
            yield {"direct": np.full((1, 2), value)}

    monkeypatch.setattr(datasets, "PART_BYTES", 16)
    files = datasets._write_parts(tmp_path / "d.npz", chunks(1.0), 3, {})
    with pytest.raises(KeyboardInterrupt):
        datasets._write_parts(tmp_path / "d.npz", chunks(2.0, stop=2), 3, {})
    assert sorted(tmp_path.iterdir()) == files and len(files) == 3
    assert {np.load(path)["direct"].max() for path in files} == {1}
