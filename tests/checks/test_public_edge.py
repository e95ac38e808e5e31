"""Every public function answers rightly or raises `InputError`, whatever it is given."""

import inspect
import subprocess
import sys
from dataclasses import fields
from functools import cache, partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import ROOT, SQUARE, public_kernels, square_scene

import risjax as rj
from risjax.channels.link import Feeds
from risjax.compute.histogram import empty_histogram

pytestmark = pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")

KEY, FAMILY = jax.random.key(0), rj.RoomFamily("walls", 1)
ROOM = rj.make_room(SQUARE, [[5, 5]], walls=[[[7, 3], [7, 7]]], height=3)
PANELS, USERS = rj.make_panels(ROOM, [[8.7, 10]]), np.array([[8.9, 5.7, 1], [2.3, 4.4, 1]])
RADIO = rj.Radio(subarray_elements=(2, 1), panel_elements=(2, 2), nlos_paths=0)
CHANNELS = rj.Channels(np.eye(2, 4), np.ones((1, 4, 4)), np.ones((1, 2, 4)))
LINK = rj.Link(CHANNELS, Feeds(np.zeros((1, 2)), np.zeros((1, 4)), [False], [True]))
BEAMS = rj.Beams(np.zeros((1, 4)), np.zeros((2, 2)), [True], [True, True], [0, 1])
SCENE, CURVE = rj.parse_scene(square_scene()), rj.Estimate(np.ones(2), np.zeros(2), 5)
SPREAD = rj.Distribution(*CURVE, empty_histogram(1).add(np.eye(2)))
FLOOR = rj.SnrMap(np.ones((2, 2, 2)), np.ones((2, 2), bool), np.ones((2, 2)))
DESIGN = rj.Design("a", SCENE, FLOOR, 3.0, 1.0, 0.0, 1.0, 1.0, (), np.ones(0), None, ())

SLIPS = [object(), "misspelt", np.nan, -7.5e9, 1j, [[1], [2, 3]], np.ones((2, 1, 5, 1, 3)), {1: 2}]
ANYTHING_GOES = {"title", "xlabel", "ylabel", "name", "level", "label"}
MAY_ALSO_BE = {
    "misspelt": {"path", "folder", "checkpoint"},
    -7.5e9: {"snr_db", "threshold_db"},
}
RIGHT_ANYWAY = {  # as an array of any shape, or as a dict
    *[("sum_rate", "snr_db"), ("user_rates", "snr_db"), ("sweep_rate", "snr_db")],
    *[("drop_rates", "snr_db"), ("save_channels", "settings")],
    *[("map_rooms", "rooms"), ("mean_over_rooms", "settings")],
    *[("Scene.to_scene", "positions"), ("Scene.to_drawing", "positions")],
    *[("Scene.with_stations", "positions"), ("compare_schemes", "values")],
}


@cache
def usual():
    """A good value for each argument that has no default."""
    network = rj.network_for("learned", ROOM, 1)
    return {
        **{"key": KEY, "room": ROOM, "panels": PANELS, "users": USERS, "radio": RADIO},
        **{"link": LINK, "channels": CHANNELS, "beams": BEAMS, "start": BEAMS, "snr_db": 10.0},
        **{"outline": SQUARE, "base_stations": [[5, 5]], "positions": [[0, 3, 1]], "count": 1},
        **{"viewer": [1, 1], "target": [2, 2], "points": USERS, "bits": 2, "degrees": 3.0},
        **{"method": "learned", "family": FAMILY, "panel_counts": [1], "panel_count": 1},
        **{"rooms": 2, "index": 0, "function": jax.random.uniform, "network": network},
        **{"threshold_db": 3.0, "share": 0.5, "recipes": rj.Recipe("learned"), "scene": SCENE},
        **{"path": "out.npz", "data": square_scene(), "base_station": [7500, 7000], "x": [1, 2]},
        **{
            "curves": {"a": CURVE},
            "xlabel": "x",
            "ylabel": "y",
            "obstacles": "walls",
            "plan": rj.import_plan(**SPECIAL["import_plan"]),
        },
        "survey": rj.survey_plan(**SPECIAL["survey_plan"]),
        "result": rj.Optimized(BEAMS, np.eye(2), np.ones(2), 1.0, 1.0),
        "floor": FLOOR,
        "runs": [rj.Trained(network, 0, np.arange(2), np.ones(2))],
        **{
            "figure": rj.plot_curves([1, 2], {"a": CURVE}, xlabel="", ylabel=""),
            "materials": rj.Materials(walls="wood"),
            "folder": "out",
            "steps": 1,
            "seed": 0,
            "pilots": 4,
            "effective": np.eye(2),
            "pattern": rj.Pattern(np.arange(2), np.arange(2), np.zeros((1, 2, 2))),
        },
    }


CALLS = {
    name: getattr(rj, name) for name in rj.__all__ if not inspect.isclass(getattr(rj, name))
} | {
    "RoomFamily": rj.RoomFamily,
    "Recipe": rj.Recipe,
    "PlacementEnv": rj.PlacementEnv,
    "PhaseEnv": rj.PhaseEnv,
    "RoomFamily.draw": FAMILY.draw,
    "Recipe.command": rj.Recipe("learned").command,
    "Radio.check": RADIO.check,
    "Placer": rj.Placer("greedy", 1, 8, 4).__call__,
    **{
        f"Scene.{n}": getattr(SCENE, n)
        for n in ("make_radio", "with_panels", "with_stations", "to_scene", "to_drawing")
    },
}
KERNELS = {*public_kernels(), "Placer"} - {"draw_band"}
SMALL_SWEEP = {"method": "random", "scheme": "no-ris", "radio": RADIO, "grid": 8}
SPECIAL = {
    "compare_designs": {"scenes": {"a": SCENE.with_radio(channel="physical")}, "grid": 8},
    "save_report": {"designs": [DESIGN], "path": "out.html"},
    "to_gymnasium": {"env": rj.PlacementEnv(ROOM, 1)},
    "PhaseEnv": {"count": 1, "snr_db": 0},
    "stack_rooms": {"rooms": [ROOM]},
    "map_rooms": {"rooms": jax.random.split(KEY, 2)},
    "Radio.check": {"users": 1, "panels": 1},
    "import_plan": {
        "path": ROOT / "examples" / "office.dxf",
        "layers": "walls",
        "base_station": [7500, 7000],
    },
    "survey_plan": {"path": ROOT / "examples" / "office.dxf"},
    "sweep_rate": {"snr_db": 0, "panel_count": 1} | SMALL_SWEEP,
    "sweep_channels": SMALL_SWEEP,
    "drop_rates": {"snr_db": 0},
    "optimize_beams": {"snr_db": 0},
    "optimize_channels": {"snr_db": 0},
    "steering_vector": {"direction": [1, 0, 0]},
    "channel_between": {"start": [1, 1, 1], "end": [2, 2, 1]},
    "compare_schemes": {"schemes": ["no-ris"], "vary": "snr_db", "values": [0], "radio": RADIO},
    "surface_coefficients": {"precoder": np.eye(2), "response": rj.ActiveSurface(0.0)},
    **{name: {"radio": RADIO} for name in ("no_ris_beams", "random_phase_beams")},
    "estimate_cascade": {"radio": RADIO.replace(estimator="ls")},
    "impulse_responses": {"radio": RADIO.replace(channel="physical")},
    "plot_power": {"floor": rj.PowerMap(np.ones((2, 2, 2)), np.eye(2) > 0, np.ones((1, 2, 2)))},
    "plot_distribution": {"curves": {"a": SPREAD}},
    "plan_placement": {"count": 1},
    "load_channels": {"path": ROOT / "tests" / "samples" / "channels.npz"},
    "load_network": {"path": ROOT / "tests" / "samples" / "weights-1.safetensors"},
    "load_sweep": {"folder": ROOT / "tests" / "samples" / "sweep-1"},
    "load_scene": {"path": ROOT / "examples" / "walls.toml"},
    "save_scene": {"path": "out.toml"},
    "save_figure": {"path": "out.png"},
    "train": {"recipes": rj.Recipe("unsupervised", count=1, panels=1, grid=8), "steps": 1},
}


def good_arguments(name):
    parameters = inspect.signature(CALLS[name]).parameters.values()
    parameters = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
    own = SPECIAL.get(name, {})
    needed = [p.name for p in parameters if p.default is p.empty and p.name not in own]
    return {argument: usual()[argument] for argument in needed} | own


@pytest.mark.parametrize("name", CALLS)
def test_any_slip_in_any_argument_is_refused(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    good, missed = good_arguments(name), []
    for argument in [*inspect.signature(CALLS[name]).parameters, "misspelt"]:
        for slip in SLIPS if argument not in ANYTHING_GOES else ():
            fine = isinstance(slip, str | float) and argument in MAY_ALSO_BE.get(slip, ())
            if fine or ((name, argument) in RIGHT_ANYWAY and isinstance(slip, np.ndarray | dict)):
                continue
            try:
                CALLS[name](**good | {argument: slip})
                missed.append((argument, slip, "accepted"))
            except rj.InputError:
                pass
            except Exception as error:
                missed.append((argument, slip, repr(error)[:200]))
    assert missed == [] and not list(tmp_path.iterdir())


@pytest.mark.release
@pytest.mark.filterwarnings("ignore:zero-forcing holds")
@pytest.mark.parametrize("name", [name for name in CALLS if name != "reproduce"])
def test_the_good_arguments_are_good(name, tmp_path, monkeypatch):
    """Or else every slip above would be refused for another reason."""
    monkeypatch.chdir(tmp_path)
    call = partial(CALLS[name], **good_arguments(name))
    # The checks come before any compiling, and test_transforms.py runs each kernel.
    result = jax.eval_shape(call) if name in KERNELS else call()
    assert (result is None) == name.startswith(("save_", "Radio.check"))


@pytest.mark.parametrize("field", [x.name for x in fields(rj.Radio) if x.repr])
def test_any_slip_in_a_radio_is_refused(field):
    for slip in SLIPS:
        if (field, str(slip)) != ("nlos_power_db", "-7500000000.0"):
            with pytest.raises(rj.InputError, match=field):
                rj.link_budget(ROOM, PANELS, USERS, RADIO.replace(**{field: slip}))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rj.Radio(carier_ghz=28), "did you mean 'carrier_ghz'"),
        (lambda: rj.coverage(ROOM, gird=8), "did you mean 'grid'"),
        (lambda: rj.snr_map(ROOM, None, RADIO.replace(carrier_ghz=28e9)), "carrier_ghz is 2.8e"),
        (lambda: rj.snr_map(ROOM, None, RADIO.replace(bandwidth_mhz=100e6)), "bandwidth_mhz"),
        (lambda: rj.Radio(bandwidth_mhz=-1.0).snr_db, "bandwidth_mhz"),
        (lambda: rj.make_panels(ROOM, [[0, 3, 3.1]]), "height is 3.1"),
        (lambda: rj.make_panels(rj.make_room(SQUARE, [[5, 5]]), [[0, 3, 50]]), "height is 50"),
        (lambda: rj.make_room(SQUARE, [[5, 5, -1]]), "height is -1"),
        (lambda: rj.link_budget(ROOM, PANELS, [[3, 5, -5]], RADIO), "height is -5"),
        (lambda: rj.snr_map(ROOM, PANELS, RADIO, user_height=30), "user_height is 30"),
        (lambda: rj.draw_link(0, ROOM, PANELS, USERS, RADIO), r"jax.random.key\(0\)"),
        (lambda: rj.draw_link(KEY, ROOM, PANELS, USERS[0], RADIO), r"needs \[K, 3\]"),
        (lambda: rj.coverage(rj.stack_rooms([ROOM, ROOM])), "jax.vmap"),
        (lambda: rj.coverage(ROOM, PANELS._replace(facing=0 * PANELS.facing)), "length one"),
        (lambda: rj.coverage(ROOM, PANELS._replace(position=[[0, 3, 50]])), "height is 50"),
        (lambda: rj.sum_rate(LINK, BEAMS, 0), r"give its \.channels"),
        (
            lambda: rj.sum_rate(CHANNELS, BEAMS._replace(panel_phases=np.full((1, 4), 1j)), 0),
            "radians",
        ),
        (lambda: rj.sum_rate(CHANNELS, BEAMS, 0, response=lambda p: 1j * p), "real amplitude"),
        (lambda: rj.sum_rate(CHANNELS, BEAMS, 1000), "snr_db"),
        (lambda: rj.scan_beams(LINK, rj.Radio()), "the radio that the link was drawn with"),
        (lambda: rj.optimize_beams(CHANNELS, BEAMS, 0, objective=lambda r: r), "one number"),
        (lambda: rj.optimize_beams(CHANNELS, BEAMS, 0, weights=[1, -1]), "negative"),
        (lambda: rj.map_rooms(rj.coverage, [ROOM, ROOM]), "stack_rooms"),
        (lambda: rj.mean_over_rooms(lambda key: 1j, rooms=2), "real numbers"),
        (lambda: rj.random_room(KEY, circles=1, radius=(8, 9)), "hold the base station"),
        (lambda: jax.jit(lambda room: rj.plan_placement(room, 1))(ROOM), "runs on the host"),
        (lambda: jax.jit(lambda n: rj.random_users(KEY, ROOM, n))(2), "static"),
        (
            lambda: jax.jit(lambda u: rj.is_covered(ROOM, None, u))(np.ones((2, 4))),
            r"shape \[2, 4\]",
        ),
        (
            lambda: jax.grad(
                lambda f: rj.link_budget(ROOM, None, USERS, rj.Radio(carrier_ghz=f)).snr_db[0]
            )(28e9),
            "carrier_ghz",
        ),
    ],
)
def test_a_refusal_names_the_cause(call, words):
    with pytest.raises(rj.InputError, match=words):
        call()


class TestWhatPeopleType(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True, with_device=True)
    def test_lists_two_coordinates_and_no_panels(self):
        draw = self.variant(lambda users, panels: rj.draw_link(KEY, ROOM, panels, users, RADIO))
        right = rj.draw_link(KEY, ROOM, PANELS, USERS, RADIO)
        for users in (USERS.tolist(), USERS[:, :2]):
            chex.assert_trees_all_close(draw(users, PANELS), right, atol=1e-5)
        bare = draw(USERS, None).channels
        chex.assert_shape([bare.to_panel, bare.from_panel], [(0, 4, 4), (0, 2, 4)])
        chex.assert_trees_all_close(bare.direct, right.channels.direct, atol=1e-6)


def test_names_in_any_case_and_whole_numbers_as_floats():
    assert rj.RoomFamily(" Walls ", 1.0, size=[10, 10]) == FAMILY
    assert rj.Recipe("Supervised", obstacles="WALLS") == rj.Recipe("supervised", obstacles="walls")
    assert rj.make_placer("Full search", ROOM, np.int64(2)).method == "full-search"
    assert rj.Radio(channel=" Physical", plane="XZ") == rj.Radio(channel="physical", plane="xz")
    assert rj.sum_rate(CHANNELS, BEAMS, 0, precoder="ZF") == rj.sum_rate(CHANNELS, BEAMS, 0.0)
    typed = square_scene(format=1.0, mount_on="Any ", radio={"channel": "PHYSICAL"})
    assert rj.parse_scene(typed) == rj.parse_scene(
        square_scene(mount_on="any", radio={"channel": "physical"})
    )


@pytest.mark.release
def test_a_facing_of_another_length_is_scaled():
    with pytest.warns(rj.Remark, match="length one"):
        budget = rj.link_budget(ROOM, PANELS._replace(facing=3 * PANELS.facing), USERS, RADIO)
    chex.assert_trees_all_close(budget, rj.link_budget(ROOM, PANELS, USERS, RADIO))


@pytest.mark.slow
def test_a_panel_that_absorbs_everything_gives_nothing():
    budget = rj.link_budget(ROOM, PANELS, USERS, RADIO.replace(reflection_loss_db=np.inf))
    assert np.isneginf(budget.path_gain_db[:, 1]).all() and not np.isnan(budget.snr_db).any()


def test_a_room_without_a_stated_height_gets_one_and_may_still_be_a_hall():
    low, hall = (rj.make_room(SQUARE, [[5, 5, z]]) for z in (2, 12))
    assert hall.height == 12 and low.height == 3
    for room, z in (low, 9.5), (hall, 20):
        assert rj.is_covered(room, rj.make_panels(room, [[0, 4, z]]), [[2, 2, z]]).all()
    with pytest.raises(rj.InputError, match="true height"):
        rj.make_panels(low, [[0, 4, 150]])
    both = rj.stack_rooms([low, rj.make_room(SQUARE, [[5, 5]], height=4)])
    assert both.height.tolist() == [3, 4]


def test_curves_take_any_labels_and_one_interval_for_all(tmp_path):
    curves = {"a": rj.Estimate(np.array([1.0, 2, 3]), 0.0, 1)}
    rj.save_curves([(4, 4), None, np.inf], curves, tmp_path / "a.csv", xlabel="x")
    rows = (tmp_path / "a.csv").read_text().splitlines()[1:]
    assert rows == ['a,"(4, 4)",1,0,1', "a,,2,0,1", "a,inf,3,0,1"]
    assert rj.plot_curves([1, 2, 3], curves, xlabel="x", ylabel="y").axes[0].lines


@pytest.mark.slow
def test_checks_add_no_traces():
    @jax.jit
    @chex.assert_max_traces(n=1)
    def rate(users, radio):
        return rj.sum_rate(rj.draw_link(KEY, ROOM, PANELS, users, radio).channels, BEAMS, 0.0)

    assert rate(USERS, RADIO) != rate(USERS + 0.1, RADIO.replace(path_loss_exponent=3.0))
    rj.link_budget(ROOM, None, USERS, RADIO)
    with jax.no_tracing():
        rj.link_budget(ROOM, None, [[1, 2], [3, 4]], RADIO.replace(power_dbm=3))


def test_the_tests_hold_functions_to_their_annotated_shapes():
    from risjax.beamforming.precoding import zero_forcing

    with pytest.raises(TypeError, match="effective"):
        zero_forcing(jnp.ones(3, complex))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"channel": "paper", "power_dbm": 30.0},
            "'paper' ignores power_dbm; the channel 'physical' uses it",
        ),
        ({"channel": "physical", "path_loss_exponent": 3.0}, "the channel 'paper' uses it"),
    ],
)
def test_an_ignored_setting_gets_a_remark_at_the_callers_line(settings, words):
    with pytest.warns(rj.Remark, match=words) as remarks:
        rj.draw_link(KEY, ROOM, PANELS, USERS, RADIO.replace(**settings))
    assert [remark.filename for remark in remarks] == [__file__]


def test_a_figure_shows_itself_without_pyplot():
    code = (
        "import sys, risjax as rj\n"
        "figure = rj.plot_curves([1], {'a': rj.Estimate([1], [0], 2)}, xlabel='x', ylabel='y')\n"
        "assert figure._repr_png_()[1:4] == b'PNG' and 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
