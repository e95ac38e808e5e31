"""The user's own schemes, methods, channels and rooms go where the built-in ones do."""

import json
import shutil
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import ROOT, SQUARE

import risjax as rj
from risjax import names
from risjax.beamforming.drop_checks import link_snr_db
from risjax.channels.defaults import budget_defaults
from risjax.cli.main import main

KEY, FAMILY = jax.random.key(0), rj.RoomFamily("walls", 2)
RADIO = rj.Radio(subarray_elements=(2, 2), panel_elements=(4, 4), nlos_paths=1)
ROOM = rj.make_room(SQUARE, [[5, 5], [9, 9]], walls=[[[7, 3], [7, 7]]])
PANELS, USERS = rj.make_panels(ROOM, [[8.7, 10]]), np.float32([[8.9, 5.7, 1], [2.3, 4.4, 1]])
SMALL = {"rooms": 40, "grid": 16, "batch": 2}


def wrapped(name):
    example = rj.sweep_room(FAMILY, 0)
    return lambda key, room, count: rj.make_placer(name, example, count, grid=16)(key, room)


def wrapped_channel(key, room, panels, users, radio):
    return rj.draw_link(key, room, panels, users, radio.replace(channel="paper"))


def wrapped_scheme(key, link, radio, snr_db):
    return rj.scan_beams(link, radio)


@dataclass  # which makes it unhashable
class WrappedFamily:
    inner: rj.RoomFamily

    def draw(self, key):
        return self.inner.draw(key)


@pytest.mark.release
def test_wrapping_everything_gives_the_same_rates():
    sweep = partial(rj.sweep_rate, panel_count=1, snr_db=[0, 10], **SMALL)
    own = sweep(
        WrappedFamily(FAMILY),
        method=wrapped("random"),
        scheme=wrapped_scheme,
        radio=RADIO.replace(channel=wrapped_channel),
    )
    np.testing.assert_allclose(own[:2], sweep(FAMILY, method="random", radio=RADIO)[:2], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["random", "full-search"])
def test_a_wrapped_method_gives_the_very_same_coverage(name):
    own, built_in = (
        rj.sweep_coverage(FAMILY, [2], method=method, rooms=16, grid=16).mean
        for method in (wrapped(name), name)
    )
    np.testing.assert_array_equal(own, built_in)


@pytest.mark.slow
def test_a_method_may_change_what_a_placer_gave_or_call_it_under_vmap():
    def second_of_two(key, room, count):
        placer = rj.make_placer("random", room, count, grid=16)
        jax.vmap(lambda key: placer(key, room))(jax.random.split(key))
        panels = placer(key, room)
        return panels._replace(mask=panels.mask & False)

    result = rj.sweep_coverage(FAMILY, [0, 2], method=second_of_two, **SMALL)
    direct = [rj.coverage(rj.sweep_room(FAMILY, i), grid=16) for i in range(40)]
    np.testing.assert_allclose(result.mean, np.mean(direct), rtol=1e-6)


@pytest.mark.slow
def test_a_method_for_one_building_may_use_numpy():
    def corner(key, room, count):
        return rj.make_panels(room, [np.asarray(room.outline).max(axis=0) - [1.3, 0]])

    placement = rj.plan_placement(ROOM, 1, method=corner, grid=16)
    assert placement.coverage == rj.coverage(ROOM, PANELS, grid=16) >= placement.direct
    with pytest.raises(rj.InputError, match="runs under jit and vmap"):
        rj.sweep_coverage(FAMILY, [1], method=lambda k, room, n: np.asarray(room.walls), **SMALL)


@pytest.mark.release
def test_a_folder_tells_functions_apart_and_jit_does_not_go_stale(tmp_path):
    wall = {"y": 0.0, "height": 1.5}

    def fixed(key, room, count):
        position, facing = (
            jnp.array([[9, wall["y"], wall["height"]]]),
            jnp.array([[0, 1 - wall["y"] / 5]]),
        )
        return rj.Panels(position, facing, jnp.ones(1, bool))

    def stop(_, done, __):
        raise KeyboardInterrupt

    sweep = partial(rj.sweep_coverage, FAMILY, [1], method=fixed, **SMALL | {"rooms": 100})
    with pytest.raises(KeyboardInterrupt):
        sweep(folder=tmp_path, progress=stop)
    whole, begun = sweep(), (tmp_path / "sweep.json").read_text()
    wall["y"] = 10.0
    assert sweep().mean != whole.mean
    with pytest.raises(rj.InputError, match="other functions of your own"):
        sweep(folder=tmp_path)
    with pytest.raises(rj.InputError, match=r"other settings \(method"):
        sweep(folder=tmp_path, method="random")
    assert (tmp_path / "sweep.json").read_text() == begun
    wall["y"] = 0.0
    assert sweep(folder=tmp_path).mean == pytest.approx(whole.mean)
    wall["height"] = 2.0  # which changes the program, and no result
    with pytest.warns(rj.Remark, match="may have changed"):
        sweep(folder=tmp_path)


@pytest.mark.release
def test_a_folder_goes_on_on_a_device_that_rounds_otherwise(tmp_path):
    radio = RADIO.replace(channel="physical")
    options = {"method": "random", "scheme": wrapped_scheme, "radio": radio, "folder": tmp_path}
    sweep, path = partial(rj.sweep_rate, ROOM, 0, **options, **SMALL), tmp_path / "sweep.json"
    mean, begun = sweep().mean, path.read_text()

    def as_if(share, **record):
        state = json.loads(begun)
        own, snr_db = state["settings"]["own_functions"], state["settings"]["snr_db"]
        own |= {"first_rooms": np.multiply(own["first_rooms"], 1 + share).tolist(), **record}
        snr_db[0] = float(np.nextafter(np.float32(snr_db[0]), np.float32(0)))
        path.write_text(json.dumps(state))
        return sweep().mean

    assert as_if(3e-3) == mean
    with pytest.warns(rj.Remark, match="may have changed"):
        assert as_if(1e-5, fingerprints=["another JAX"]) == mean
    with pytest.raises(rj.InputError, match="other functions of your own"):
        as_if(3e-3, fingerprints=["changed"])


@pytest.mark.release
def test_a_sweep_follows_what_its_scheme_reads():
    class Switch(dict):
        on = True

    def scheme(key, link, radio, snr_db):
        beams = rj.no_ris_beams(link, radio)
        return beams._replace(subarrays_on=beams.subarrays_on & switch.on)

    switch, options = Switch(), {"method": "random", "radio": RADIO, "snr_db": 10, **SMALL}
    assert rj.sweep_rate(ROOM, 0, scheme=scheme, **options).mean > 0
    switch.on = False
    assert rj.sweep_rate(ROOM, 0, scheme=scheme, **options).mean == 0


@pytest.mark.slow
def test_a_new_setting_locks_nobody_out_of_a_folder(tmp_path):
    class Later(rj.Radio, kw_only=True):
        user_antennas: int | None = None

    folder = shutil.copytree(ROOT / "tests" / "samples" / "sweep-1-paper", tmp_path / "half")
    options = {"method": "random", "snr_db": [0, 10], "folder": folder, **SMALL, "rooms": 100}
    with pytest.raises(rj.InputError, match=r"other settings \(user_antennas\)"):
        rj.sweep_rate(FAMILY, 1, radio=Later(**vars(RADIO), user_antennas=4), **options)
    resumed = rj.sweep_rate(FAMILY, 1, radio=Later(**vars(RADIO)), **options)
    np.testing.assert_allclose(resumed.mean, [0.9121519, 3.252053], rtol=1e-4)


@pytest.mark.slow
def test_one_scene_is_averaged_over_its_users_with_its_own_panels_and_radio(tmp_path, capsys):
    scene = rj.parse_scene(
        {
            "format": 1,
            "outline": SQUARE,
            "base_stations": [{"position": [1, 9]}, {"position": [5, 5]}],
            "walls": [{"start": [7, 3], "end": [7, 7]}],
            "panels": [{"position": [8.7, 10]}],
            "radio": {"subarray_elements": [2, 2], "panel_elements": [4, 4], "nlos_paths": 1},
        }
    )
    rj.save_scene(scene, path := tmp_path / "scene.toml")
    words = f"sweep rate --scene {path} --station 1 --snr-db 10 --rooms 3 --batch 1 --json".split()
    assert main([*words, "--out", str(tmp_path / "out")]) == 0
    room, panels, rates = scene.make_room(), scene.make_panels(), []
    for index in range(3):
        drop_key = jax.random.split(jax.random.split(jax.random.fold_in(KEY, index), 3)[2], 1)[0]
        user_key, link_key, _ = jax.random.split(drop_key, 3)
        users = rj.random_users(user_key, room, 2)
        link = rj.draw_link(link_key, room, panels, users, RADIO, station=1)
        rates.append(rj.sum_rate(link.channels, rj.scan_beams(link, RADIO), 10.0))
    assert json.loads(capsys.readouterr().out)["mean"] == pytest.approx([np.mean(rates)], rel=1e-4)

    rj.save_scene(scene.with_panels(rj.make_panels(room, [[0, 3]])), path)
    assert main([*words, "--out", str(tmp_path / "out")]) == 2
    assert "other settings (panels" in capsys.readouterr().err
    assert main([*words, "--count", "3"]) == 2
    assert "--count is for random rooms" in capsys.readouterr().err


@pytest.mark.slow
def test_an_own_channel_gets_the_serving_station_first_and_may_use_numpy():
    def channel(key, room, panels, users, radio):
        seen.append(np.asarray(room.stations[0, :2]).tolist())
        return wrapped_channel(key, room, panels, users, radio)

    seen, draw = [], partial(rj.draw_link, KEY, ROOM, PANELS, USERS, station=1)
    own, built_in = draw(RADIO.replace(channel=channel)), draw(RADIO)
    assert seen == [[9, 9]] * 2  # for its own fading, and for that which all share
    np.testing.assert_allclose(own.channels.direct, built_in.channels.direct, rtol=1e-5)
    with pytest.warns(rj.Remark, match="real units"):
        assert link_snr_db(RADIO.replace(channel=channel), None) == [RADIO.snr_db]
    with pytest.warns(rj.Remark, match="ignores your own channel"):
        assert budget_defaults(RADIO.replace(channel=channel), ROOM)["radio"].channel == "traced"


@pytest.mark.slow
def test_an_own_scheme_sees_each_snr_and_has_the_radios_phase_bits():
    def scheme(key, link, radio, snr_db):
        beams = rj.coherent_beams(link, radio.replace(phase_bits=None))
        return beams._replace(subarrays_on=beams.subarrays_on & (snr_db > 0))

    radio = RADIO.replace(phase_bits=1)
    drop = partial(rj.drop_rates, KEY, ROOM, PANELS, USERS, radio, snr_db=[-5, 10], station=1)
    own, built_in = (drop(scheme=one).rates for one in (scheme, "coherent"))
    assert not own[0].any()
    np.testing.assert_allclose(own[1], built_in[1], rtol=1e-5)


@pytest.mark.slow
def test_a_new_built_in_one_is_a_line_in_its_table(monkeypatch):
    monkeypatch.setitem(names.METHODS, "anywhere", "placement.methods:RANDOM")
    monkeypatch.setitem(names.CHANNELS, "again", "channels.line_of_sight:Paper")
    monkeypatch.setitem(names.SCHEMES, "off", "beamforming.schemes:NoRis")
    panels = jax.jit(rj.make_placer("Anywhere", ROOM, 1))(KEY, ROOM)
    radio = RADIO.replace(channel="again")
    drop = rj.drop_rates(KEY, ROOM, panels, USERS, radio, scheme="off", snr_db=10)
    assert drop.routes.tolist() == [0, 0]


def at_nan(key, room, count):
    return PANELS._replace(position=jnp.nan * room.stations)


def one_user(key, room, panels, users, radio):
    return wrapped_channel(key, room, panels, users[:1], radio)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scheme": lambda link, radio: None}, "not a function of 4 arguments"),
        ({"scheme": lambda *_: None}, "the scheme's result is None, but must be of the type Beams"),
        ({"method": lambda *_: rj.make_panels(ROOM, [[0, 1], [0, 2]])}, "2 panels, but only 1"),
        ({"radio": RADIO.replace(channel=one_user)}, "the channel's from_panel has shape"),
        ({"radio": RADIO.replace(channel=rj.draw_link)}, r"radio.replace\(channel=NAME\)"),
        ({"radio": RADIO.replace(channel=wrapped_channel), "method": "max-rate"}, "gives none"),
        (
            {"family": WrappedFamily(rj.RoomFamily("walls", 1, size=(9, 9))), "method": "learned"},
            "square",
        ),
        ({"family": [ROOM]}, r"draw\(key\)"),
    ],
)
def test_a_slip_in_an_own_function_is_named(options, words):
    good = {"family": FAMILY, "method": "random", "radio": RADIO, "snr_db": 0, **SMALL}
    with pytest.raises(rj.InputError, match=words):
        rj.sweep_rate(panel_count=1, **good | options)


@pytest.mark.slow
def test_a_panel_at_nan_is_no_panel_that_lights_nothing():
    with pytest.raises(rj.InputError, match="your method gave NaN"):
        rj.sweep_coverage(FAMILY, [1], method=at_nan, **SMALL)


@pytest.mark.slow
def test_a_panel_over_the_ceiling_ends_a_sweep():
    def too_high(key, room, count):
        return PANELS._replace(position=PANELS.position.at[0, 2].set(50))

    with pytest.raises(rj.InputError, match="impossible height"):
        rj.sweep_coverage(FAMILY, [1], method=too_high, **SMALL)


def test_a_family_sets_the_users_height_however_it_draws():
    family = SimpleNamespace(draw=lambda key: ROOM, user_height=25)
    with pytest.raises(rj.InputError, match="is 25"):
        rj.sweep_rate(family, 1, method="random", snr_db=[0], radio=RADIO, **SMALL)
