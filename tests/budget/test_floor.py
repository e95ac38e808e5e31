"""The aperture's sums, the map of SNR, and what is built on it: choices, sizes and the command."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from risjax.budget.link_budget import link_budget
from risjax.budget.radio_map import snr_map
from risjax.budget.radio_map_ris import _tile_sums
from risjax.budget.ris_gain import Feed, exact_light, sampled_light, through
from risjax.budget.sizing import smallest_panel
from risjax.channels.arrays import Offset
from risjax.channels.system import resolve
from risjax.cli.budget import Budget
from risjax.cli.main import main
from risjax.errors import InputError
from risjax.files.scene import parse_scene
from risjax.files.scene_file import load_scene, save_scene
from risjax.files.schema import RadioTable
from risjax.geometry.coverage import Lighting
from risjax.geometry.room import take_panels
from risjax.placement.search import Choices
from risjax.placement.snr import snr_choices, snr_lighting
from risjax.radio.radio import Radio

GRID = (50, 37)  # not whole tiles
EXAMPLE = load_scene(Path(__file__).parents[2] / "examples" / "link-budget.toml")
SCENE = parse_scene(
    EXAMPLE.model_dump(exclude_unset=True)
    | {"base_stations": [{"position": [3.5, 4.5, 3]}, {"position": [9.5, 7.5, 2]}]}
).with_radio(carrier_ghz=28, power_dbm=0)
ROOM, PANELS, RADIO = SCENE.make_room(), SCENE.make_panels(), SCENE.make_radio()


def first(count):
    return PANELS._replace(mask=jnp.arange(2) < count)


def offsets(points):
    return Offset(*jnp.asarray(points, jnp.float32).T)


def feed_from(source, radio, elements):
    """For a panel that faces +x, whose left is +y."""
    leg = -jnp.array([source[2], source[0], source[1]], jnp.float32)
    system = resolve(radio)
    return Feed(
        system.stations.usual,
        system.panels.usual,
        system.spectrum,
        leg,
        jnp.array([1.0, 0]),
        jnp.array(elements, jnp.float32),
    )


@jax.jit
def quick_over_exact_db(feed, targets):
    def quick(target):  # alone in its tile, so that each is summed as coarsely as it may be
        return sums(jax.tree.map(lambda x: x[None], target), jnp.ones(1, bool))[0]

    sums, exact = _tile_sums(feed), through(feed, exact_light(feed), targets)
    return 20 * jnp.log10(jax.lax.map(quick, targets) / exact)


@pytest.mark.slow
@pytest.mark.parametrize("antennas", [(1, 1), (4, 4), (16, 8)])
@pytest.mark.parametrize("source", [(3, 1.5, 4), (2.1, 0, 0.1), (0.2, 0.6, 0.5), (0, 0.1, 0.1)])
def test_quadrature_matches_the_sum_over_all_elements(source, antennas):
    radio = Radio(
        carrier_ghz=28.0, panel_elements=(128, 96), subarray_elements=antennas, plane="yz"
    )
    beside = np.random.default_rng(0).uniform(-0.6, 0.6, (100, 2))
    targets = offsets(np.column_stack([beside, np.geomspace(0.02, 100, 100)]))
    errors = quick_over_exact_db(feed_from(source, radio, (128, 96)), targets)
    assert np.abs(errors).max() < (0.01 if antennas == (1, 1) and source[0] else 0.03)


def test_power_grows_as_n_squared_when_far_and_levels_off_when_near():
    radio = Radio(carrier_ghz=28.0, subarrays=(1, 1), subarray_elements=(1, 1))
    amplitude = jax.jit(lambda feed: through(feed, sampled_light(feed), feed.source)[0])

    def gains_db(distance, sides):
        return 20 * np.log10([amplitude(feed_from((0, 0, distance), radio, (n, n))) for n in sides])

    np.testing.assert_allclose(np.diff(gains_db(50, [8.0, 16, 32, 64])), 12.04, atol=0.01)
    # Facing the centre, the sum is the panel's solid angle over 4π, which never passes a half.
    sides = np.array([64, 256, 512, 1024])
    half = sides * 0.299792458 / 28 / 4
    solid_angle = 4 * np.arcsin(half**2 / (half**2 + 0.1**2))
    near = gains_db(0.1, sides)
    np.testing.assert_allclose(near, 20 * np.log10(solid_angle / (4 * np.pi)), atol=0.05)
    assert 0 < near[-1] - near[-2] < 0.5


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_rounded_phases_lose_what_their_mean_phasor_does(bits):
    errors = np.linspace(-1, 1, 10_001) * np.pi / 2**bits
    loss = -resolve(Radio(phase_bits=bits)).ris.steering_loss_db((8, 8))
    assert loss == pytest.approx(20 * np.log10(np.cos(errors).mean()), abs=0.005)


@pytest.mark.slow
@pytest.mark.usefixtures("each_branch")
def test_the_map_is_the_budget_of_a_user_in_each_cell():
    floor, other = (
        jax.device_get(snr_map(ROOM, PANELS, RADIO, station=b, grid=GRID)) for b in (0, 1)
    )
    users = np.pad(floor.centres[floor.free][::7], ((0, 0), (0, 1)), constant_values=1)
    pairs = np.resize(users, (len(users) // 2 + 1, 2, 3))  # the scene's own shape, compiled once
    budgets = [link_budget(ROOM, PANELS, pair, RADIO, station=0) for pair in pairs]
    assert set(np.ravel([budget.routes for budget in budgets])) >= {0, 1, 2}
    expected = np.ravel([budget.snr_db for budget in budgets])[: len(users)]
    np.testing.assert_allclose(floor.snr_db[floor.free][::7], expected, atol=0.02)
    assert np.all(floor.snr_db[~floor.free] == -np.inf)
    both = snr_map(ROOM, PANELS, RADIO, grid=GRID).snr_db
    np.testing.assert_allclose(both, np.maximum(floor.snr_db, other.snr_db), atol=1e-3)


@pytest.mark.release
@pytest.mark.parametrize("threshold_db", [-10.0, 12.0, 20.0])
@pytest.mark.usefixtures("each_branch")
def test_choices_agree_with_the_map_afterwards(threshold_db):
    room = ROOM.replace(station_mask=jnp.array([True, False]))
    candidates = take_panels(PANELS, jnp.array([0, 1, -1]))
    for hung in (0, 1):
        light = snr_lighting(room, first(hung), resolve(RADIO), threshold_db, 1.0, GRID)[1]
        choices = snr_choices(room, candidates, resolve(RADIO), threshold_db, light, 1.0, GRID)
        shares = [snr_map(room, first(n), RADIO, grid=GRID).share(threshold_db) for n in (hung, 2)]
        assert jax.jit(Lighting.share)(choices.lighting) == pytest.approx(float(shares[0]))
        assert jax.jit(Choices.coverage)(choices, jnp.arange(3)) == pytest.approx(float(shares[1]))
        assert choices.views[0].any() != hung and not choices.views[2].any()


def size(panels=PANELS, **options):
    options = {"threshold_db": 10.0, "share": 0.9, "station": 0, "grid": GRID} | options
    return smallest_panel(ROOM, panels, RADIO, **options)


def test_the_smallest_panel_is_enough_and_one_element_less_is_not():
    found = size()

    def share(n):
        radio = RADIO.replace(panel_elements=(n, n))
        return snr_map(ROOM, PANELS, radio, station=0, grid=GRID).share(10)

    assert share(found.elements - 1) < 0.9 <= share(found.elements)
    assert found.side == pytest.approx(found.elements * 0.299792458 / 28 / 2)


def test_sizing_says_why_no_panel_does():
    assert size(share=0.5)[:2] == (0, 0)
    assert "no RIS panel" in size(first(0)).reason
    assert "line of sight" in size(first(1), share=1.0).reason
    assert "1024 x 1024" in size(threshold_db=90.0).reason
    low_ceiling = size(ceiling=1.55)
    assert low_ceiling.elements is None and "18 x 18" in low_ceiling.reason
    for bad in ({"share": 90.0}, {"threshold_db": float("nan")}, {"station": 2}):
        with pytest.raises(InputError, match=next(iter(bad))):
            size(**bad)


def test_the_command(tmp_path, capsys):
    path, picture = tmp_path / "room $1$.toml", tmp_path / "snr.png"
    save_scene(SCENE, path)
    Budget(scenes=(path,), grid=GRID, station=0, json=True, plot=picture).run()
    record = json.loads(capsys.readouterr().out)
    free_space = 20 * np.log10(0.299792458 / 28 / (4 * np.pi * np.sqrt(10.25))) - 0.0032
    assert record["path_gain_db"][0][0] == pytest.approx(free_space, abs=1e-3)
    assert record["snr_db"][0] == pytest.approx(free_space + 76.975 + 10 + 12.041, abs=0.01)
    assert record["path_gain_db"][1][0] is None and record["routes"] == [0, 1]
    assert record["smallest_panel"]["elements"] == [size().elements] * 2
    assert picture.stat().st_size

    Budget(scenes=(path,), grid=GRID, station=0, radio=RadioTable(power_dbm=-100)).run()
    assert "between floor and ceiling" in capsys.readouterr().out
    for bad, blamed in [
        ({"station": 2}, "room .*station"),
        ({"share": 90}, "--share"),
    ]:
        with pytest.raises(InputError, match=blamed):
            Budget(scenes=(path,), **bad).run()
    assert main(["budget", str(path), "--bandwidth-mhz", "1e-60"]) == 2
    assert "bandwidth" in capsys.readouterr().err
