"""A RIS from its data sheet, a metal plate and a fixed reflector, against closed forms."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import SQUARE
from plain_tracer import LIGHT, antenna

import risjax as rj
from risjax.channels.system import resolve

KEY, WAVELENGTH = jax.random.key(0), LIGHT / 28e9
PAPER = {"channel": "paper", "carrier_ghz": 140}
MEASURED = [[-0.7, 0], [-11.5, 180]]
ONE = rj.Radio(
    channel="physical", carrier_ghz=28.0, subarrays=(1, 1), subarray_elements=(1, 1), nlos_paths=0
)
ROOM = rj.make_room(SQUARE, [[3, 5, 1.5]], walls=[[[5, 0], [5, 7]]])
PANEL = rj.make_panels(ROOM, [[5, 10]])


def through_db(radio, users, room=ROOM, panels=PANEL):
    return np.asarray(rj.link_budget(room, panels, users, radio).path_gain_db[:, 1:])


@pytest.mark.parametrize(
    ("settings", "loss_db"),
    [
        ({"panel_states": MEASURED}, 8.44),
        ({"panel_states": [[0, 10], [0, 190]]}, 3.92),
        ({"panel_states": [[-1, x] for x in (270, 0, -180, 90)]}, 1.91),
        ({"panel_states": [[0, 0], [-40, 90], [0, 180]]}, 3.92),  # the weak one is never worth it
        *(({"panel_min_amplitude": b}, x) for b, x in ((0.8, 1.08), (0.5, 3.02), (0.2, 5.51))),
    ],
)
def test_the_mean_loss_of_a_surface(settings, loss_db):
    assert resolve(ONE.replace(**settings)).ris.steering_loss_db(
        ONE.panel_elements
    ) == pytest.approx(loss_db, abs=0.01)


@pytest.mark.slow
def test_two_states_lose_the_same_in_the_budget_and_over_many_drops():
    ideal = ONE.replace(panel_elements=(32, 32), power_dbm=60.0)
    users = np.random.default_rng(0).uniform([6, 1, 0.5], [9.5, 6, 2.5], (48, 3))

    def snr_db(radio):
        def of(user):
            return rj.drop_rates(KEY, ROOM, PANEL, user[None], radio, scheme="coherent")

        drops = jax.vmap(of)(users)
        budget = rj.link_budget(ROOM, PANEL, users, radio).snr_db
        return 10 * np.log10(2 ** drops.rates.ravel() - 1), budget, drops.beams.panel_phases

    (free, planned, _), (real, budget, phases) = map(
        snr_db, (ideal, ideal.replace(panel_states=MEASURED))
    )
    np.testing.assert_allclose(planned - budget, 8.44, atol=0.01)
    assert np.mean(free - real) == pytest.approx(8.44, abs=0.3)
    np.testing.assert_allclose(np.unique(phases), [0, np.pi])


def test_a_scheme_routes_by_what_the_real_surface_gives():
    """Through an ideal RIS the user would get twice its direct amplitude, but through this 0.76."""
    radio = rj.Radio(subarrays=(1, 1), subarray_elements=(2, 1), panel_elements=(16, 16))
    link = rj.draw_link(KEY, ROOM, PANEL, [[8, 3]], radio)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=(1, 1, 256)))
    channels = rj.Channels(np.array([[1, -1]]), np.ones((1, 256, 2)), turns / 128)
    link = rj.Link(channels, link.feeds._replace(pointing=np.zeros((1, 2))))
    real = radio.replace(panel_states=MEASURED)
    assert [rj.coherent_beams(link, one).routes[0] for one in (radio, real)] == [1, 0]


@pytest.mark.slow
def test_ascent_finds_the_best_of_all_settings_of_the_states():
    states, rng = np.array([[-1, 20], [-6, 150], [-3, 260]]), np.random.default_rng(1)
    coefficients = 10 ** (states[:, 0] / 20) * np.exp(1j * np.radians(states[:, 1]))
    direct, onward = (rng.normal(size=(32, n)) + 1j * rng.normal(size=(32, n)) for n in (1, 7))
    every = np.array([*itertools.product(coefficients, repeat=7)])
    best = np.log2(1 + np.abs(direct + onward @ every.T).max(axis=1) ** 2)

    def climb(direct, onward):
        channels = rj.Channels(direct[None], np.ones((1, 7, 1)), onward[None, None])
        response = rj.Radio(panel_states=states.tolist()).response
        return rj.optimize_beams(channels, rj.random_beams(KEY, channels), 0.0, response=response)

    found = jax.vmap(climb)(direct, onward)
    chosen = np.abs(found.beams.panel_phases[:, 0, :, None] - np.radians(states[:, 1])[None, None])
    assert chosen.min(axis=-1).max() < 1e-5
    total = direct[:, 0] + np.sum(onward * coefficients[chosen.argmin(axis=-1)], axis=1)
    np.testing.assert_allclose(found.value, np.log2(1 + abs(total) ** 2), rtol=1e-4)
    assert found.start_value.mean() < 0.6 * best.mean() < 0.95 * best.mean() < found.value.mean()


def far_field_db(panel, user, area, downtilt=0.0, station=(3, 5, 1.5)):
    """Of a focused RIS on the north wall, which passes on its own V and its own H."""
    normal = np.array([0, -np.cos(np.radians(downtilt)), -np.sin(np.radians(downtilt))])
    legs = np.array([station, user]) - np.asarray(panel)
    lengths = np.linalg.norm(legs, axis=1)
    own = [antenna(slant, -90, downtilt) for slant in (0, 90)]
    match = sum(np.prod([one(leg) @ antenna()(-leg) for leg in legs]) for one in own)
    obliquity = np.sqrt(np.prod(legs @ normal / lengths))
    return 20 * np.log10(match * area / 4 / np.pi * obliquity / lengths.prod())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")
@pytest.mark.parametrize("channel", ["physical", "traced"])
@pytest.mark.release
def test_each_panel_has_its_size_tilt_and_scan_limit_in_budget_map_and_channel(channel):
    room = rj.make_room(SQUARE, [[3, 5, 1.5]], circles=[[5, 4.5, 1.2]], height=3)
    panels = rj.make_panels(room, [[5, 10, 2.5], [7, 10, 1.5]])
    own = [{"elements": [6, 10], "downtilt_deg": 25}, {"max_scan_deg": 45}]
    radio = ONE.replace(
        channel=channel, reflections=0 if channel == "traced" else "auto", panel_elements=(12, 4)
    )
    radio = radio.replace(panel_spacing=(0.45, 0.36), each_panel=own, user_polarization="V")
    users, cell = np.array([[7.5, 4.5, 1], [1.5, 8.5, 1]]), 0.45 * 0.36 * WAVELENGTH**2
    wanted = [
        [
            far_field_db(panels.position[0], user, 60 * cell, 25),
            far_field_db(panels.position[1], user, 48 * cell),
        ]
        for user in users
    ]
    wanted[1][1] = -np.inf  # at 75° from the normal
    np.testing.assert_allclose(found := through_db(radio, users, room, panels), wanted, atol=0.02)
    floor = rj.snr_map(room, panels, radio, grid=10).snr_db - radio.snr_db
    assert floor[4, 7] == pytest.approx(found[0].max(), abs=0.02)
    pair = radio.replace(subarrays=(2, 1))
    _, to_panel, from_panel = rj.draw_link(KEY, room, panels, users, pair).channels
    assert to_panel.shape == (2, 120, 2) and (to_panel[..., 0] != 0).sum(1).tolist() == [60, 48]
    aligned = np.abs(np.asarray(from_panel) * np.asarray(to_panel)[:, None, :, 0]).sum(axis=-1).T
    np.testing.assert_allclose(aligned, 10 ** (found / 20), rtol=5e-3)


@pytest.mark.slow
def test_a_scan_steers_rectangular_cells_of_the_smaller_of_two_panels():
    panels, user = rj.make_panels(ROOM, [[5, 10], [0, 2]]), [[8.3, 4.1, 0.6]]
    own = [{"elements": [6, 10]}, {"elements": [12, 4]}]
    radio = ONE.replace(panel_spacing=(0.45, 0.3), each_panel=own, power_dbm=80.0)
    drop = rj.drop_rates(KEY, ROOM, panels, user, radio)
    assert drop.routes[0] == 1 and drop.beams_tried == 4 * 4 + 2 * 96 * 96
    budget = rj.link_budget(ROOM, panels, user, radio)
    assert drop.rates[0, 0] == pytest.approx(float(budget.rates[0]), abs=0.03)


@pytest.mark.slow
def test_a_ris_acts_on_its_polarisation_or_on_both():
    def loss_db(panel, slant):
        slants = {"polarization": slant, "user_polarization": slant, "panel_polarization": panel}
        return (through_db(ONE, [[8, 3]]) - through_db(ONE.replace(**slants), [[8, 3]])).item()

    assert [loss_db("both", "H"), loss_db("H", "H")] == pytest.approx([0, 0], abs=0.01)
    assert loss_db("V", 45) == pytest.approx(6.02, abs=0.01) and loss_db("V", "H") == np.inf


HALL = rj.make_room([[0, 0], [200, 0], [200, 200], [0, 200]], [[70, 160, 1.5]], height=3)
MIDDLE = rj.make_panels(HALL, [[100, 200]])


@pytest.mark.slow
@pytest.mark.parametrize("beam_deg", [None, -10.0])
def test_far_away_a_plate_and_a_reflector_follow_physical_optics(beam_deg):
    """Azimuths count to the left, which is +x for a panel that faces -y."""
    incidence, size = -np.degrees(np.arctan2(3, 4)), (0.1, 0.06)
    radio = ONE.replace(panel_kind="plate", panel_size=size)
    if beam_deg:
        design = {"panel_beam_deg": (beam_deg, 0), "panel_incidence_deg": (incidence, 0)}
        radio = radio.replace(panel_kind="reflector", **design)
    peak = np.radians(beam_deg or -incidence)
    angles = peak + np.radians([0, 2, -4, 10, -17])
    users = np.column_stack([100 + 60 * np.sin(angles), 200 - 60 * np.cos(angles), np.full(5, 1.5)])
    lobes = np.sinc(size[0] / WAVELENGTH * (np.sin(angles) - np.sin(peak)))
    wanted = [far_field_db([100, 200, 1.5], x, np.prod(size), 0, [70, 160, 1.5]) for x in users]
    found = through_db(radio, users, HALL, MIDDLE)[:, 0]
    np.testing.assert_allclose(found, wanted + 20 * np.log10(abs(lobes)), atol=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* spans up to 26°")
def test_a_large_plate_is_a_mirror_in_budget_map_and_channel():
    radio = ONE.replace(panel_kind="plate", panel_size=(2.5, 2.5), polarization=30.0)
    radio, user = radio.replace(user_polarization=-30.0), np.array([7.5, 4.5, 1])
    line = user - [3, 15, 1.5]  # from the image of the base station
    turns = np.linalg.norm(line) / WAVELENGTH
    sent = antenna(30)(line * [1, -1, 1]) * [-1, 1, -1]  # a metal wall reverses what lies in it
    mirror = sent @ antenna(-30)(-line) * np.exp(-2j * np.pi * turns) / (4 * np.pi * turns)
    link = rj.draw_link(KEY, ROOM, PANEL, [user], radio)
    direct = complex(link.channels.direct[0, 0])
    assert direct == pytest.approx(mirror, rel=0.12) and not link.feeds.mask.any()  # edges ripple
    assert through_db(radio, [user]).item() == pytest.approx(20 * np.log10(abs(direct)), abs=0.02)
    floor = rj.snr_map(ROOM, PANEL, radio, grid=10)
    users = np.pad(floor.centres[:5, 6:].reshape(-1, 2), ((0, 0), (0, 1)), constant_values=1)
    mapped = 10 ** ((floor.snr_db[:5, 6:].ravel() - radio.snr_db) / 20)
    np.testing.assert_allclose(
        mapped, 10 ** (through_db(radio, users)[:, 0] / 20), atol=0.01 * abs(mirror)
    )


@pytest.mark.release
def test_placement_by_snr_counts_the_scan_limit():
    radio = ONE.replace(panel_elements=(64, 64), power_dbm=40.0, panel_max_scan_deg=30.0)
    placed = rj.plan_placement(ROOM, 1, threshold_db=0, radio=radio, grid=10, step=0.5)
    floor, bare = (rj.snr_map(ROOM, x, radio, grid=10) for x in (placed.panels, None))
    won = np.asarray(floor.centres)[np.asarray((floor.snr_db >= 0) & (bare.snr_db < 0))]
    legs = won - placed.panels.position[:, :2]
    assert len(won) == round(100 * (placed.coverage - placed.direct)) > 3
    assert (legs @ placed.panels.facing[0] / np.hypot(*legs.T) >= np.cos(np.radians(30))).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"panel_states": [[0.92, 0], [0.27, 180]]}, "not linear"),
        ({"panel_states": [[0, -0.7], [180, -11.5]]}, r"as \[dB, degrees\]"),
        ({"panel_states": [[0, 0], [0, 3.14]]}, "not radians"),
        ({"panel_states": [[0, 0], [-3, 360], [0, 90]]}, "two states of one phase"),
        ({"panel_states": [-0.7, 0, -11.5, 180]}, "pairs"),
        ({"panel_states": MEASURED, "phase_bits": 1}, "leave phase_bits out"),
        ({"panel_states": MEASURED, "panel_min_amplitude": 0.2}, "keep one"),
        ({"panel_spacing": [0.5, 0.5, 0.5]}, "a list of 2 numbers"),
        ({"panel_kind": "plate", "panel_size": [30, 30]}, "in metres"),
        ({"panel_kind": "mirror"}, "panel_kind is 'mirror', but must be one of ris, plate"),
        (PAPER | {"panel_kind": "plate"}, "needs real units"),
        ({"each_panel": [{"kind": "reflector"}]}, r"each_panel\[0\]: a reflector needs its beam"),
        ({"each_panel": [{"size": [0.3, 0.3]}]}, "that of its elements"),
        ({"each_panel": [{"element": [4, 4]}]}, "did you mean 'elements'"),
        ({"each_panel": [{"downtilt_deg": 100}]}, "from -90 to 90"),
        (
            PAPER | {"panel_elements": [16384, 1], "each_panel": [{"elements": [1, 8192]}]},
            "x elements x",
        ),
        ({"each_panel": [{}, {}]}, "hardware of 2 panels, but 1 are given"),
        ({"each_user": {"polarization": "H"}}, "one dict of settings for each"),
        ({"polarization": "RHCP"}, "V, H or a slant in degrees"),
        ({"pattern": "tr38900"}, "did you mean 'tr38901'"),
        ({"pattern": "absent.msi"}, "cannot be read"),
        ({"pattern": jnp.cos}, "station_aperture"),
    ],
)
def test_bad_hardware_is_refused_by_name(settings, words):
    with pytest.raises(rj.InputError, match=words):
        radio = ONE.replace(**settings)
        jax.eval_shape(lambda: rj.draw_link(KEY, ROOM, PANEL, [[8, 3]], radio))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"panel_max_scan_deg": 10}, "22° from its normal, beyond its scan limit"),
        ({"pattern": "tr38901", "downtilt_deg": 15}, "faces down already"),
        ({"panel_size": (0.3, 0.3)}, "panel_size is ignored"),
        ({"pattern": "tr38901", "station_gain_dbi": 8}, "adds 8 dB to the gain"),
        ({"panel_kind": "plate", "panel_size": [1, 4]}, "through the floor"),
        ({"panel_kind": "plate", "panel_size": [2.5, 1]}, "spans up to 26°"),
        ({"each_panel": [{"elements": [2000, 1]}]}, "1071 cm wide, and reaches through a wall"),
    ],
)
def test_doubtful_hardware_gets_a_remark(settings, words):
    with pytest.warns(rj.Remark) as remarks:
        rj.draw_band(KEY, ROOM, PANEL, [[8, 3]], ONE.replace(**settings))
    assert any(words in str(one.message) for one in remarks)
