"""Ascent against closed forms and WMMSE, and `risjax optimize` from file to file."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import plain_rates as plain
import pytest
import scipy.io

import risjax as rj
from risjax.cli.main import main


def batch(problems):
    return jax.tree.map(lambda *x: np.stack(x), *problems)


def one_of(tree, index):
    return jax.tree.map(lambda x: np.asarray(x[index]), tree)


def test_joint_with_fixed_phases_reaches_wmmse_within_the_power_limit():
    problems = [plain.random_problem(seed, chains=3, size=1, panels=0) for seed in range(8)]
    weights = np.array([1.0, 1.7])

    def climb(problem, snr_db):
        return rj.optimize_beams(*problem, snr_db, weights=weights, precoder="joint", vary="none")

    climb_all = jax.jit(jax.vmap(climb, (0, None)))
    for snr_db in (-30.0, -10.0, 0.0, 20.0):
        results = climb_all(batch(problems), snr_db)
        for index, problem in enumerate(problems):
            result, w = one_of(results, index), plain.effective(*problem)
            assert result.value >= 0.99 * plain.wmmse(w, snr_db, weights, 100)
            assert np.linalg.norm(result.precoder) ** 2 <= 2 * (1 + 1e-5)
            rates = plain.rates(w, result.precoder, snr_db)
            np.testing.assert_allclose(result.rates, rates, atol=1e-4 * rates.max())


@pytest.mark.slow
def test_aware_rounding_beats_rounding_after_with_a_lossy_element_and_the_weakest_user():
    problems = [plain.random_problem(seed, elements=16) for seed in range(8)]

    def response(phases):
        return 1 - phases / 20

    def climb(problem):
        options = {"objective": "weakest", "response": response, "phase_bits": 1, "precoder": "zf"}
        return [rj.optimize_beams(*problem, 0.0, rounding=r, **options) for r in ("aware", "after")]

    aware, after = jax.jit(jax.vmap(climb))(batch(problems))
    assert (aware.value >= after.value - 1e-4).all()
    assert (after.value >= after.start_value).all()
    assert aware.value.mean() > 1.03 * after.value.mean()
    assert np.isin(aware.beams.panel_phases, np.float32([0, np.pi])).all()
    for index, (channels, _) in enumerate(problems):
        w = plain.effective(channels, one_of(aware.beams, index), response)
        weakest = plain.rates(w, plain.zero_forcing(w), 0.0).min()
        assert aware.value[index] == pytest.approx(weakest, rel=1e-4)


def test_a_users_own_optimiser_and_objective_are_used_and_never_end_below_the_start():
    channels, start = plain.random_problem(0, users=1, chains=1)

    @jax.jit
    def climb(step):
        def nearest_to_three(rates):
            return -jnp.sum((rates - 3) ** 2)

        return rj.optimize_beams(
            channels,
            start,
            0.0,
            objective=nearest_to_three,
            optimizer=optax.sgd(step),
            vary="panels",
        )

    result = climb(0.05)
    assert result.start_value < -0.01
    assert result.rates[0] == pytest.approx(3, abs=1e-3)
    np.testing.assert_array_equal(result.beams.analog_phases, np.float32(start.analog_phases))
    for step in (-1e-4, np.nan):
        result = climb(step)
        assert result.value == result.start_value
        np.testing.assert_array_equal(result.beams.panel_phases, np.float32(start.panel_phases))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"precoder": "jont"}, "did you mean 'joint'"),
        ({"objective": "fair"}, "sum, weakest"),
        ({"weights": np.ones(3)}, "each of 2 users"),
        ({"phase_bits": 0}, "phase_bits"),
        ({"steps": -1}, "steps"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(rj.InputError, match=words):
        rj.optimize_beams(*plain.random_problem(0), 0.0, **options)


def test_the_command_reaches_the_closed_form_optimum_at_any_scale(tmp_path, capsys):
    rng = np.random.default_rng(0)
    arriving, onward, leaving = (plain.gaussian(rng, 3, n) for n in (64, 64, 8))
    to_panel = arriving[:, None, :, None] * leaving[:, None, None]
    channels = rj.Channels(np.zeros((3, 1, 8)), to_panel, onward[:, None, None])
    best = (np.abs(arriving * onward).sum(axis=1) * np.abs(leaving).sum(axis=1)) ** 2 / 8

    def run(source, snr_db, out):
        flags = "--snr-db", snr_db, "--subarrays", "1", "--restarts", "2", "--json"
        assert main(["optimize", str(source), *flags, "--out", str(out)]) == 0
        return json.loads(capsys.readouterr().out)

    np.savez(tmp_path / "one.npz", **channels._asdict(), weights=[2.0])
    report = run(tmp_path / "one.npz", "0", tmp_path / "phases.MAT")
    saved = scipy.io.loadmat(tmp_path / "phases.MAT")
    assert report["start"] < report["mean"] == pytest.approx(2 * saved["rates"].mean())
    for drop in range(3):
        on = np.ones(1)
        beams = rj.Beams(saved["panel_phases"][drop], saved["analog_phases"][drop], on, on, on)
        gain = np.abs(plain.effective(one_of(channels, drop), beams) @ saved["precoder"][drop]) ** 2
        assert 10 * np.log10(gain.item() / best[drop]) == pytest.approx(0, abs=0.01)

    tiny = channels._replace(to_panel=1e-3 * to_panel, from_panel=1e-4 * channels.from_panel)
    scipy.io.savemat(tmp_path / "tiny.mat", tiny._asdict() | {"weights": 2.0})
    assert run(tmp_path / "tiny.mat", "140", tmp_path / "phases.npz") == pytest.approx(report)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--snr-db nan", "--snr-db"),
        ("--snr-db 0 --bits 0", "--bits"),
        ("--snr-db 0 --restarts 0", "--restarts"),
        ("--snr-db 0 --subarrays 4", "choose from 1, 2, 3, 6"),
        ("--snr-db 245", "above the noise"),
        ("--snr-db 0 --out phases.txt", ".npz or .mat"),
        ("--snr-db 0 --out channels.npz", "the channel file itself"),
    ],
)
def test_the_command_refuses_bad_flags_and_writes_nothing(
    flags, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    np.savez("channels.npz", **plain.random_problem(0)[0]._asdict())
    out = [] if "--out" in flags else ["--out", "phases.npz"]
    assert main(["optimize", "channels.npz", *flags.split(), *out]) == 2
    assert words in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["channels.npz"]


def crowded(users):
    rng = np.random.default_rng(0)
    return rj.Channels(*(plain.gaussian(rng, *s) for s in [(users, 2), (1, 8, 2), (1, users, 8)]))


@pytest.mark.release
def test_crowded_users_get_the_joint_precoder_by_default_and_one_compilation():
    key, options = jax.random.key(0), {"steps": 60, "restarts": 2}
    held_back = rj.optimize_channels(key, crowded(6), 20.0, precoder="zf", **options).value
    assert rj.optimize_channels(key, crowded(6), 20.0, **options).value > 2 * held_back
    with jax.no_tracing():
        assert rj.optimize_channels(key, crowded(6), 30.0, **options).value > 0


def test_saved_phases_rebuild_their_rates(tmp_path):
    channels, start = plain.random_problem(0)
    off = start._replace(panels_on=np.array([True, False]))
    rj.save_phases(rj.optimize_beams(channels, off, 10.0, steps=5), tmp_path / "out.npz")
    saved = np.load(tmp_path / "out.npz")
    reflection = saved["panels_on"][:, None] * np.exp(1j * saved["panel_phases"])
    total = channels.direct + np.einsum("jkn,jn,jna->ka", channels[2], reflection, channels[1])
    analog = saved["subarrays_on"][:, None] * np.exp(1j * saved["analog_phases"])
    effective = (total.reshape(2, *analog.shape) * analog).sum(axis=-1) / analog.shape[1] ** 0.5
    power = 10 / 2 * np.abs(effective @ saved["precoder"]) ** 2
    rates = np.log2(1 + np.diag(power) / (1 + power.sum(axis=1) - np.diag(power)))
    np.testing.assert_allclose(saved["rates"], rates, atol=1e-3)
