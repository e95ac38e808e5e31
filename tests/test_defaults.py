"""A question that names no model gets the right one, and the paper's system stays as it is."""

import json
import shutil

import jax
import numpy as np
import pytest
from plain_geometry import ROOT, SQUARE, square_scene

import risjax as rj
from risjax.beamforming.defaults import drop_radio, scheme_for
from risjax.channels.defaults import for_budget, for_link
from risjax.cli.main import main
from risjax.geometry.room import clear_of_ceiling
from risjax.radio.air import absorption_of

pytestmark = pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")

KEY, ROOM = jax.random.key(0), rj.make_room(SQUARE, [[5, 5, 2.8]])
ONE = {"subarrays": (1, 1), "subarray_elements": (1, 1)}
SIGHT = rj.Radio(channel="physical", carrier_ghz=28, nlos_paths=0, **ONE)
DIGITAL = rj.Radio(subarrays=(4, 1), subarray_elements=(1, 1), panel_elements=(8, 4))
SCENARIO = rj.StatisticalScenario(
    base_station=[0, 0, 10],
    panels=[[50, 10, 5]],
    facing=[[0, -1]],
    user_disc=(50, 0, 1.5, 5),
    direct_loss_db=(30, 35),
    to_panel_loss_db=(30, 22),
    from_panel_loss_db=(30, 22),
    rician_factors=(0, 10, 10),
)


def friis_db(ghz, metres):
    return 20 * np.log10(0.299792458 / ghz / (4 * np.pi * np.asarray(metres)))


@pytest.mark.parametrize(
    "units",
    [{"carrier_ghz": 140.0}, {"power_dbm": 20}, {"each_station": [{"power_dbm": 3}]}],
    ids=str,
)
def test_a_real_unit_gets_ray_tracing_unless_an_snr_or_a_channel_is_given(units):
    for radio in rj.Radio(**units), rj.Radio().replace(**units):
        hidden = jax.tree.map(np.float32, radio)  # as under jit
        assert for_link(hidden).channel == "traced" and radio.reflections == "auto"
        assert for_link(radio, ROOM, 10.0).channel == "paper"
        assert for_link(radio.replace(channel="paper")).channel == "paper"
    assert for_link(rj.Radio(channel="paper").replace(**units)).channel == "paper"


def test_without_one_a_link_has_the_papers_channel_and_a_budget_is_traced():
    radio = jax.tree.map(np.float32, rj.Radio(phase_bits=2).replace(nlos_power_db=-20.0))
    assert for_link(radio, ROOM).channel == "paper" and for_budget(radio).channel == "traced"
    assert for_link(radio, rj.with_materials(ROOM, rj.Materials())).channel == "traced"
    scene = rj.parse_scene(square_scene(materials={"floor": "wood"}))
    assert scene.make_radio().channel == "traced"
    assert rj.parse_scene(square_scene()).make_radio().channel == "paper"


def test_the_air_absorbs_what_the_recommendation_says():
    # Its line-by-line sums, for a standard atmosphere.
    for ghz, wanted in {28: 0.102, 60: 14.78, 140: 0.923, 380: 298.4, 557: 17107}.items():
        assert absorption_of(ghz) == pytest.approx(wanted, rel=0.01)
    radio = SIGHT.replace(carrier_ghz=380)
    budget = rj.link_budget(ROOM, None, [[9, 5, 2.8]], radio)
    assert budget.path_gain_db[0, 0] == pytest.approx(friis_db(380, 4) - 1.194, abs=0.01)
    assert jax.jit(absorption_of)(380.0) == pytest.approx(298.4, rel=0.001)
    with pytest.raises(rj.InputError, match="give absorption_db_per_km"):
        rj.link_budget(ROOM, None, [[9, 5]], SIGHT.replace(carrier_ghz=2000))


def test_every_user_under_a_ceiling_antenna_gets_its_whole_field():
    turns = np.linspace(0, np.pi, 7)
    users = 5 + 2 * np.column_stack([np.cos(turns), np.sin(turns)])
    radio = SIGHT.replace(polarization=30.0, downtilt_deg=90.0, plane="yz")
    wanted = friis_db(28, np.hypot(2, 1.8))
    budget = rj.link_budget(ROOM, None, users, radio)
    np.testing.assert_allclose(budget.path_gain_db[:, 0], wanted, atol=0.01)
    channel = rj.draw_link(KEY, ROOM, None, users, radio).channels.direct
    np.testing.assert_allclose(20 * np.log10(abs(channel[:, 0])), wanted, atol=0.01)


@pytest.mark.release
def test_traced_budgets_and_maps_add_the_powers_of_both_polarisations():
    room = rj.make_room(SQUARE, [[3, 5]], walls=[[[6, 2], [7, 9]]])
    radio = rj.Radio(carrier_ghz=380, reflections=1, polarization=20.0, power_dbm=60)
    floor = rj.snr_map(room, None, radio, grid=4)
    users = floor.centres.reshape(-1, 2)
    both, v, h = (
        rj.link_budget(room, None, users, radio.replace(user_polarization=one)).snr_db
        for one in ("both", "V", "H")
    )
    np.testing.assert_allclose(both, 10 * np.log10(10 ** (v / 10) + 10 ** (h / 10)), atol=0.01)
    np.testing.assert_allclose(floor.snr_db.ravel(), both, atol=0.02)


def test_a_base_station_and_a_ceiling_touch_only_if_both_say_so():
    def heights(station, **height):
        room = clear_of_ceiling(clear_of_ceiling(rj.make_room(SQUARE, [station], **height)))
        return pytest.approx((float(room.stations[0, 2]), float(room.height)))

    assert heights([5, 5]) == (2.9, 3) and heights([5, 5], height=2.5) == (2.4, 2.5)
    assert heights([5, 5], height=5) == (3, 5) and heights([5, 5, 3]) == (3, 3.1)
    assert heights([5, 5, 3], height=3) == (3, 3)
    scene = rj.parse_scene(square_scene(base_stations=[{"position": [5, 5]}]))
    moved = scene.with_stations([[2, 2, 3]]).make_room()
    assert jax.jit(clear_of_ceiling)(moved).stations[0, 2] == pytest.approx(2.9)


def test_each_user_has_its_best_base_station():
    room = rj.make_room(SQUARE, [[2, 5, 2], [8, 5, 2]], walls=[[[5, 0], [5, 10]]])
    users = [[9, 5, 2], [2, 3, 2]]
    budget = rj.link_budget(room, None, users, SIGHT)
    np.testing.assert_allclose(budget.path_gain_db[:, 0], friis_db(28, [1, 2]), atol=0.01)
    assert [x[0].length_m for x in rj.user_paths(room, users, SIGHT)] == pytest.approx([1, 2])
    assert drop_radio(SIGHT, "scan", None, 2, 2).interference
    assert not drop_radio(SIGHT.replace(interference=False), "scan", None, 2, 1).interference
    assert not drop_radio(for_link(rj.Radio()), "scan", 10.0, 2, 2).interference
    with pytest.warns(rj.Remark, match="base station 0 alone"):
        assert not drop_radio(SIGHT.replace(scheduler="greedy"), "scan", None, 2, 2).interference


@pytest.mark.release
def test_a_budgets_columns_add_up(tmp_path, capsys):
    radio = {"channel": "physical", "carrier_ghz": 28, "panel_states": [[-1, 0], [-2, 180]]}
    stations = [{"position": [2, 4, 1.5], "power_dbm": 23}]
    scene = square_scene(radio=radio, base_stations=stations, panels=[{"position": [5, 10]}])
    scene |= {"walls": [{"start": [5, 0], "end": [5, 6]}], "users": [{"position": [8, 4]}]}
    (tmp_path / "a.json").write_text(json.dumps(scene))
    assert main(["budget", str(tmp_path / "a.json"), "--grid", "8", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    parts = found["path_gain_db"][0][1], found["power_dbm"][0], found["antenna_gain_db"][0]
    assert found["snr_db"][0] == pytest.approx(sum(parts) - found["noise_dbm"], abs=1e-3)
    assert found["routes"] == [1] and parts[1:] == pytest.approx((23, 12.041), abs=1e-3)


def test_the_precoder_the_scheme_and_the_csi_of_a_drop():
    def used(scheme, snr_db=None, **settings):
        radio = drop_radio(for_link(rj.Radio(**settings), None, snr_db), scheme, snr_db, 1, 2)
        return radio.precoder, radio.estimator

    assert used("scan", 10.0) == (None, None) and used("scan", carrier_ghz=28) == ("mmse", None)
    assert used("wmmse", carrier_ghz=28) == (None, None)
    for scheme in "coherent", "gradient", "wmmse", lambda key, link, radio, snr_db: None:
        assert used(scheme, 10.0, pilots=4)[1] == "lmmse"
        assert used(scheme, 10.0, pilots=4, estimator="none")[1] is None
    assert used("scan", 10.0, pilots=4)[1] is None
    with pytest.raises(rj.InputError, match=r"needs an estimator.*subcarriers.*'none'"):
        used("gradient", pilots=4, subcarriers=2)
    assert scheme_for(rj.Radio(surface=rj.StarSurface()), None) == "gradient"
    assert scheme_for(rj.Radio(), None) == "scan"


@pytest.mark.release
def test_curves_share_the_strongest_precoder_unless_they_state_their_own():
    radio = DIGITAL.replace(panel_elements=(2, 2))
    options = {"radio": radio, "users": 3, "rooms": 4}
    curves = {"a": "no-ris", "b": "wmmse", "c": {"scheme": "no-ris", "precoder": "wmmse"}}
    curves["d"] = {"scheme": "no-ris", "precoder": "zf"}
    found = rj.compare_schemes(SCENARIO, curves, "snr_db", [90], **options)
    assert found.gains["c"].mean == 0 and found.gains["d"].mean < -0.1
    assert "a: statistical channel; RIS of 2 x 2 elements; precoder wmmse" in str(found)


@pytest.mark.release
def test_gradient_reaches_the_optimiser_on_an_active_ris():
    surface = rj.ActiveSurface(90.0)
    radio = DIGITAL.replace(surface=surface, precoder="wmmse")

    def both(key):
        channels = SCENARIO.draw_link(key, SCENARIO.draw_users(key, 3), DIGITAL).channels
        start, options = rj.random_beams(key, channels), {"response": surface, "precoder": "joint"}
        best = rj.optimize_beams(channels, start, 99.54, steps=100, **options)
        beams = best.beams, rj.gradient_beams(channels, radio, 99.54)
        return [rj.sum_rate(channels, x, 99.54, response=surface, precoder="wmmse") for x in beams]

    optimised, scheme = jax.jit(jax.vmap(both))(jax.random.split(KEY, 8))
    assert scheme.mean() > optimised.mean() - 0.05


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_file_gives_the_hardware_that_it_stored(suffix, tmp_path):
    def stored(**settings):
        channels = rj.Channels(np.ones((1, 32)), np.ones((1, 4, 32)), np.ones((1, 1, 4)))
        rj.save_channels(channels, tmp_path / f"a{suffix}", **settings)
        return rj.load_channels(tmp_path / f"a{suffix}").hardware

    lossy, active = rj.Radio(panel_states=[[-1, 0], [-9, 180]]), rj.ActiveSurface(80.0, 3.0)
    assert stored(settings=lossy) == {
        "subarrays": 2,
        "phase_bits": None,
        "response": lossy.response,
    }
    assert stored(settings=rj.Radio(surface=active))["response"] == active
    assert stored() == stored(settings={"radio": [1]}) == {}
    with pytest.raises(rj.InputError, match="Surface of your own"):
        stored(settings=rj.Radio(surface=type("Mine", (rj.Surface,), {})()))


@pytest.mark.slow
def test_optimize_keeps_to_the_hardware_of_a_released_data_set(tmp_path, capsys):
    data, out = ROOT / "tests/samples/data-1-one-bit.npz", tmp_path / "out.npz"
    words = ["optimize", str(data), "--snr-db", "10", "--steps", "20", "--restarts", "1"]
    assert main([*words, "--json", "--out", str(out)]) == 0
    found, phases = json.loads(capsys.readouterr().out), np.load(out)["panel_phases"]
    assert (found["subarrays"], found["surface"]) == (2, "lossy surface")
    np.testing.assert_allclose(np.sin(phases), 0, atol=1e-5)


def test_an_agent_and_an_optimiser_use_all_of_a_digital_base_station():
    def textbook(channels, phases, precoder=None):
        h = np.asarray(channels.direct + (channels.from_panel * phases)[0] @ channels.to_panel[0])
        gain = 1e10 / len(h)
        mmse = np.linalg.solve(np.eye(4) / gain + h.conj().T @ h, h.conj().T)
        precoder = mmse / np.linalg.norm(mmse, axis=0) if precoder is None else precoder
        power = gain * abs(h @ precoder) ** 2
        return np.log2(1 + np.diag(power) / (power.sum(axis=1) - np.diag(power) + 1)).sum()

    env = rj.PhaseEnv(SCENARIO, users=3, radio=DIGITAL, snr_db=100.0)
    step = jax.jit(lambda key: env.step(env.reset(key).state, jax.numpy.zeros((1, 32))))(KEY)
    channels, start = step.state.channels, step.state.beams
    assert step.reward == pytest.approx(textbook(channels, 1), rel=1e-3)
    start = start._replace(analog_phases=start.analog_phases + np.arange(4.0)[:, None])
    best = rj.optimize_beams(channels, start, 100.0, steps=3)
    found = textbook(channels, np.exp(1j * best.beams.panel_phases)[:, None], best.precoder)
    assert best.value == pytest.approx(found, rel=1e-3) and not best.beams.analog_phases.any()


def test_a_ris_without_a_facing_has_no_back():
    scenario = SCENARIO.replace(panels=[[25, 0, 5]], facing=None)  # in line with both ends
    channels = scenario.draw_link(KEY, [[20, 1], [30, 1], [25, -3]], DIGITAL).channels
    assert abs(channels.from_panel).min() > 0


def test_soft_shadows_keep_to_lines_of_sight_and_say_so():
    options = {"softness": 0.2, "grid": 8}
    with pytest.warns(rj.Remark, match="lines of sight alone"):
        found = rj.snr_coverage(ROOM, None, rj.Radio(carrier_ghz=28, **ONE), 25.0, **options)
    sight = SIGHT.replace(nlos_paths=3)
    assert 0.1 < found == rj.snr_coverage(ROOM, None, sight, 25.0, **options) < 0.9


@pytest.mark.slow
def test_a_folder_of_former_defaults_goes_on_with_the_flags_that_it_names(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/sweep-1-traced", tmp_path / "half")
    small = {"subarray_elements": (2, 2), "panel_elements": (4, 4)}
    radio = rj.Radio(carrier_ghz=60.0, reflections=1, nlos_paths=1, **small)
    family = rj.RoomFamily("walls", 2, station_height=2.5)
    options = {"method": "random", "scheme": "no-ris", "rooms": 100, "grid": 16, "folder": folder}
    with pytest.raises(rj.InputError) as refusal:
        rj.sweep_rate(family, 1, radio=radio, **options)
    assert all(x in str(refusal.value) for x in ("--precoder zf", "--absorption-db-per-km 0.0"))
    assert "give --no-diffraction" in str(refusal.value)
    former = radio.replace(precoder="zf", absorption_db_per_km=0, diffraction=False)
    assert rj.sweep_rate(family, 1, radio=former, **options).mean == pytest.approx(11.32224, 1e-4)
