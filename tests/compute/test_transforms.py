"""Every public kernel under each of JAX's ways to batch, share out and retarget a program.

`make test-slow` runs this file with two devices. It takes six kernels that cover each kind of loop,
and `make test-release` takes them all.
"""

from functools import cache, partial
from operator import itemgetter
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from plain_geometry import ROOT, SQUARE, public_kernels
from plain_rates import open_space

import risjax as rj
from risjax.compute.batching import concatenated
from risjax.compute.cpu import materialize

pytestmark = [pytest.mark.mesh, pytest.mark.filterwarnings("ignore::risjax.errors.Remark")]

PAPER = rj.Radio(subarray_elements=(2, 2), panel_elements=(4, 4), nlos_paths=1)
REAL = PAPER.replace(channel="physical", carrier_ghz=28.0)
BAND, TRACED = REAL.replace(subcarriers=2), REAL.replace(channel="traced", reflections=1)
HARDWARE = REAL.replace(pattern="tr38901", each_panel=[{"downtilt_deg": 9.0, "max_scan_deg": 80.0}])
PLATE = REAL.replace(panel_kind="plate")
LINKS = REAL.replace(cooperation=True, ris_to_ris=True, speed_m_s=1.0, csi_delay_ms=1.0)
SCENARIO = open_space()
FAMILY, GRID = rj.RoomFamily("walls", 3), 16


@cache
def drops():
    """Two of everything that a kernel takes."""
    rng, walls = np.random.default_rng(0), np.array([[[7, 3], [7.1, 7]], [[1, 4], [3, 3.2]]])

    def one(i):
        room = rj.make_room(SQUARE, [[5, 5.2, 2.8]], walls=walls + 0.3 * i, height=3)
        panels, users = rj.make_panels(room, [[8.7, 10]]), np.float32([[8.9, 5.7, 1], [2, 6.4, 1]])
        link = jax.device_get(rj.draw_link(jax.random.key(i), room, panels, users, PAPER))
        phases = (np.float32(rng.uniform(0, 6, shape)) for shape in ((1, 16), (2, 4)))
        beams = rj.Beams(*phases, np.ones(1, bool), np.ones(2, bool), np.int32([1, 0]))
        return {"room": room, "panels": panels, "users": users, "link": link, "beams": beams}

    return jax.tree.map(lambda *x: np.stack(x), one(0), one(1)) | {"seed": np.uint32([3, 4])}


def placing(method):
    example = jax.tree.map(lambda x: x[0], drops()["room"])
    placer = rj.make_placer(method, example, 2, grid=GRID, step=2.0)
    return lambda d: placer(d.key, d.room).position


def slope(d, rate):
    return jax.grad(lambda x: rate(d.beams._replace(panel_phases=x)))(d.beams.panel_phases)


def three_users(d):
    return jnp.eye(3) + jnp.tile(d.link.channels.direct[:1, :3], (3, 1))


def with_two_stations(room):
    stations = jnp.concatenate([room.stations, room.stations / 2])
    return room.replace(stations=stations, station_mask=jnp.ones(2, bool))


def own_scheme(key, link, radio, snr_db):
    return rj.no_ris_beams(link, radio)


KERNELS = {
    "with_materials": lambda d: rj.with_materials(d.room, rj.Materials(walls="wood")).materials,
    "random_room": lambda d: rj.random_room(d.key, circles=2, walls=2),
    "RoomFamily": lambda d: FAMILY.draw(d.key),
    "random_users": lambda d: rj.random_users(d.key, d.room, 2),
    "sees": lambda d: rj.sees(d.room, *d.users),
    "is_covered": lambda d: rj.is_covered(d.room, d.panels, d.users),
    "coverage": lambda d: rj.coverage(d.room, d.panels, grid=GRID),
    "coverage, soft": lambda d: jax.grad(
        lambda x: rj.coverage(d.room.replace(stations=x), d.panels, grid=GRID, softness=0.5)
    )(d.room.stations),
    "snr_coverage": lambda d: rj.snr_coverage(d.room, d.panels, REAL, 20.0, grid=4, softness=0.5),
    "optimize_placement": lambda d: rj.optimize_placement(d.key, d.room, d.panels, grid=GRID).score,
    "network_panels, rate": lambda d: rj.network_panels(network("learned-rate"), d.room, 2),
    "coverage_map": lambda d: rj.coverage_map(d.room, d.panels, grid=GRID),
    "tangent_candidates": lambda d: rj.tangent_candidates(d.room),
    **{
        f"Placer, {method}": lambda d, method=method: placing(method)(d)
        for method in ("random", "greedy", "full-search", "optimal")
    },
    "network_panels": lambda d: rj.network_panels(network("learned"), d.room, 1),
    "network_panels, paper": lambda d: rj.network_panels(
        network("supervised"), FAMILY.draw(d.key), 2
    ),
    "max_rate_panels": lambda d: rj.max_rate_panels(
        d.key, d.room, 1, PAPER, 10.0, drops=4, spots=8
    ),
    "draw_link": lambda d: rj.draw_link(d.key, d.room, d.panels, d.users, PAPER).channels,
    "draw_link, traced": lambda d: abs(
        rj.draw_link(d.key, d.room, d.panels, d.users, TRACED).channels.direct
    ),
    "draw_band": lambda d: rj.sum_rate(
        rj.draw_band(d.key, d.room, d.panels, d.users, BAND), d.beams, BAND.snr_db
    ),
    "drop_rates": lambda d: (
        rj.drop_rates(
            d.key, with_two_stations(d.room), d.panels, d.users, BAND.replace(interference=True)
        ).rates
    ),
    "drop_rates, own scheme": lambda d: (
        rj.drop_rates(d.key, d.room, d.panels, d.users, PAPER, scheme=own_scheme, snr_db=10.0).rates
    ),
    "scan_beams": lambda d: rj.sum_rate(d.link.channels, rj.scan_beams(d.link, PAPER), 10.0),
    "hierarchical_beams": lambda d: rj.hierarchical_beams(d.link, PAPER).routes,
    "coherent_beams": lambda d: jnp.cos(rj.coherent_beams(d.link, PAPER).panel_phases),
    "random_phase_beams": lambda d: rj.random_phase_beams(d.key, d.link, PAPER).panel_phases,
    "no_ris_beams": lambda d: rj.no_ris_beams(d.link, PAPER).routes,
    "gradient_beams": lambda d: rj.gradient_beams(d.link, PAPER, 10.0, steps=2).routes,
    "wmmse_beams": lambda d: rj.sum_rate(
        d.link.channels, rj.wmmse_beams(d.link.channels, None, 0.0, steps=2), 0.0, precoder="wmmse"
    ),
    "estimate_cascade": lambda d: rj.estimate_cascade(
        d.key, d.link.channels, PAPER.replace(estimator="lmmse"), 10.0
    ),
    "surface_coefficients": lambda d: [
        rj.surface_coefficients(d.link.channels, d.beams, 0.0, jnp.eye(2), surface)
        for surface in (rj.ActiveSurface(0.0), rj.StarSurface([0, 1]), rj.BeyondDiagonalSurface(4))
    ],
    "impulse_responses": lambda d: [
        x.delay_spread_ns for x in rj.impulse_responses(d.key, d.room, d.panels, d.users, REAL)
    ],
    "StatisticalScenario": lambda d: (
        SCENARIO.draw_link(
            d.key, SCENARIO.draw_users(d.key, 2), PAPER.replace(user_elements=(2, 1))
        ).channels
    ),
    "sum_rate": lambda d: slope(d, lambda beams: rj.sum_rate(d.link.channels, beams, 10.0)),
    "user_rates": lambda d: rj.user_rates(d.link.channels, d.beams, 10.0, precoder="mmse"),
    "effective_channel": lambda d: rj.effective_channel(d.link.channels, d.beams),
    "estimate_channel": lambda d: rj.estimate_channel(d.key, d.link.channels, d.beams, 10.0, 4),
    "digital_precoder": lambda d: rj.digital_precoder(three_users(d), 10.0),
    "power_map": lambda d: 10 ** (rj.power_map(d.room, d.panels, PLATE, d.beams, grid=4)[2] / 20),
    "panel_pattern": lambda d: (
        10 ** (rj.panel_pattern(d.link, PAPER, d.beams, step_deg=30)[2] / 20)
    ),
    "optimize_beams": lambda d: (
        rj.optimize_beams(d.link.channels, d.beams, 10.0, precoder="joint", steps=2).value
    ),
    "optimize_beams, bounds": lambda d: (
        rj.optimize_beams(
            d.link.channels, d.beams, 30.0, objective=lambda x: x.rates[0], sinr_db=-60.0, steps=2
        ).value
    ),
    "rate_drop": lambda d: rj.rate_drop(
        d.link.channels, d.beams, 10.0, precoder="max-min", stations=2
    ).uplink_rates(),
    "digital_precoder, least power": lambda d: rj.digital_precoder(
        three_users(d), 0.0, precoder="least-power", sinr_db=3.0
    ),
    "drop_rates, other links": lambda d: (
        rj.drop_rates(
            d.key,
            with_two_stations(d.room),
            concatenated(d.panels, d.panels._replace(position=d.panels.position / 2)),
            d.users,
            LINKS,
            scheme="wmmse",
        ).routes
    ),
    "steering_vector": lambda d: rj.steering_vector(PAPER, d.users, d.panels),
    "channel_between": lambda d: rj.channel_between(d.key, d.room, *d.users, PAPER),
    "random_beams": lambda d: rj.random_beams(d.key, d.link.channels, subarrays=2),
    "with_phase_bits": lambda d: rj.with_phase_bits(d.beams, 2),
    "with_phase_noise": lambda d: rj.with_phase_noise(d.key, d.beams, 10.0),
    "link_budget": lambda d: rj.link_budget(d.room, d.panels, d.users, HARDWARE),
    "link_budget, traced": lambda d: rj.link_budget(
        d.room,
        None,
        d.users,
        TRACED.replace(reflections=3, max_paths=8),  # so that it searches
    ),
    "snr_map": lambda d: rj.snr_map(d.room, d.panels, REAL, grid=GRID),
    "snr_map, traced": lambda d: rj.snr_map(d.room, d.panels, TRACED, grid=GRID),
}
ALWAYS_RUN = "coverage", "random_users", "Placer, greedy", "digital_precoder", "sum_rate", "snr_map"
OTHER_DRAWS_IN_FLOAT64 = {"random_beams", "with_phase_noise"}


@cache
def network(method):
    with jax.ensure_compile_time_eval():
        return jax.device_get(rj.network_for(method, rj.sweep_room(FAMILY, 0), 2))


def batched(name):
    def kernel(drop):
        return KERNELS[name](SimpleNamespace(**drop, key=jax.random.key(drop["seed"])))

    return jax.vmap(kernel)


def mesh_of(kind):
    """A second axis, over which nothing is split, shows what varies without a reason."""
    return jax.make_mesh((min(jax.device_count(), 2), 1), ("rooms", "idle"), (kind, kind))


def under_shard_map(kernel, jit):
    mesh = mesh_of(AxisType.Auto)
    split = jax.shard_map(kernel, mesh=mesh, in_specs=P("rooms"), out_specs=P("rooms"))
    return jit(split)(drops())


def with_sharded_inputs(kernel, jit):
    sharding = NamedSharding(mesh_of(AxisType.Auto), P("rooms"))
    return jit(kernel)(jax.device_put(drops(), sharding))


def under_set_mesh(kernel, jit):
    with jax.set_mesh(mesh_of(AxisType.Explicit)):
        return jit(kernel)(jax.device_put(drops(), P("rooms")))


def in_float64(kernel, jit):
    """Rooms are float32 even then, unless the user widens them. Both must trace."""
    widely(jax.jit(kernel.__wrapped__).trace, jax.tree.map(itemgetter(0), drops()))  # without vmap
    with jax.enable_x64():
        return jit(kernel)(drops())


def widely(function, drop):
    def widened(x):
        return x.astype(np.result_type(x, float)) if x.dtype.kind in "fc" else x

    with jax.enable_x64():
        return function(jax.tree.map(widened, drop))


def on_an_empty_batch(kernel, jit):
    return jit(kernel)(jax.tree.map(lambda x: x[:0], drops()))


WAYS = under_shard_map, with_sharded_inputs, under_set_mesh, in_float64, on_an_empty_batch


@cache
def plainly(name):
    return jax.device_get(jax.jit(batched(name))(drops()))


def cases(marks):
    for name in KERNELS:
        together = pytest.mark.xdist_group(name.replace(", ", "-"))  # so that they share traces
        yield pytest.param(name, marks=[together, *marks(name)])


def slow_or_release(name):
    return [pytest.mark.slow if name in ALWAYS_RUN else pytest.mark.release] * (name != "coverage")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", list(cases(slow_or_release)))
def test_a_kernel_gives_the_same(name, way):
    expected, found = plainly(name), jax.device_get(way(batched(name), jax.jit))
    for ours, plain in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        plain = plain[:0] if way is on_an_empty_batch else plain
        assert ours.shape == plain.shape
        if way is not in_float64 or name not in OTHER_DRAWS_IN_FLOAT64:
            scale = np.abs(plain[np.isfinite(plain)] * 1.0).max(initial=0)
            np.testing.assert_allclose(1.0 * ours, 1.0 * plain, atol=2e-3 * scale)


@pytest.mark.parametrize("name", list(cases(slow_or_release)))
def test_a_kernel_is_traced_in_every_way_and_lowered_for_a_gpu(name):
    def tracing(kernel):
        return jax.jit(kernel).trace

    shared = under_shard_map(batched(name), tracing)
    assert "inlineable" not in shared.lower(lowering_platforms=("cuda",)).as_text()
    empty = on_an_empty_batch(batched(name), lambda f: lambda x: widely(tracing(f), x))
    assert [{x.shape[0] for x in jax.tree.leaves(t.out_info)} for t in (shared, empty)] == [
        {2},
        {0},
    ]


def test_a_kernel_is_written_for_the_default_device(monkeypatch):
    def is_tuned_for(platform):
        monkeypatch.setattr(jax, "default_backend", lambda: platform)
        return "inlineable" in jax.jit(lambda x: materialize(x + 1)).lower(1.0).as_text()

    assert is_tuned_for("cpu") and not is_tuned_for("gpu")


def test_no_public_kernel_is_left_out():
    assert len(public_kernels()) > 25 and public_kernels() <= KERNELS.keys()


@pytest.mark.parametrize("kind", [None, AxisType.Auto, AxisType.Explicit])
def test_map_rooms_takes_arrays_wherever_they_lie(kind):
    with jax.set_mesh(kind and mesh_of(kind)):
        last = jax.device_put(2.0, jax.devices()[-1])
        table, rooms = jnp.arange(3.0), jax.device_put(jnp.arange(6), kind and P("rooms"))
        scaled = jax.tree_util.Partial(lambda gain, i: gain * i + table.sum(), last)
        np.testing.assert_array_equal(rj.map_rooms(scaled, rooms), 2 * np.arange(6) + 3)
        shares = rj.map_rooms(lambda room: rj.coverage(room, grid=GRID), drops()["room"])
    bare = [rj.coverage(jax.tree.map(itemgetter(i), drops()["room"]), grid=GRID) for i in (0, 1)]
    np.testing.assert_allclose(shares, bare)


def test_a_kernel_takes_one_rooms_arrays_split_over_a_mesh():
    room, users = drops()["room"], drops()["users"][0]
    expected = rj.is_covered(room := jax.tree.map(itemgetter(0), room), None, users)
    for kind in (AxisType.Auto, AxisType.Explicit):
        split = jax.device_put(users, NamedSharding(mesh_of(kind), P("rooms")))
        np.testing.assert_array_equal(rj.is_covered(room, None, split), expected)


def test_a_kernel_is_split_by_the_shardings_of_jit():
    sharding = NamedSharding(mesh_of(AxisType.Auto), P("rooms"))
    found = jax.jit(batched("coverage"), in_shardings=sharding, out_shardings=sharding)(drops())
    np.testing.assert_allclose(found, plainly("coverage"))


@pytest.mark.slow
def test_shared_phases_get_the_gradient_of_all_shards():
    def rate(phases, drop):
        return rj.sum_rate(drop["link"].channels, drop["beams"]._replace(panel_phases=phases), 10.0)

    def climbed(phases, drop):
        beams = drop["beams"]._replace(panel_phases=phases)
        return rj.optimize_beams(drop["link"].channels, beams, 10.0, steps=2).value

    phases, specs = drops()["beams"].panel_phases[0], {"in_specs": (P(), P("rooms"))}
    split = partial(jax.shard_map, mesh=mesh_of(AxisType.Auto), out_specs=P("rooms"), **specs)
    slopes, values = [], []
    for share in (lambda f: f, split):
        rates, ascents = (share(jax.vmap(f, (None, 0))) for f in (rate, climbed))
        slopes.append(jax.jit(jax.grad(lambda x, f=rates: f(x, drops()).sum()))(phases))
        values.append(jax.jit(ascents)(phases, drops()))
    np.testing.assert_allclose(*slopes, atol=1e-4)
    np.testing.assert_allclose(*values, rtol=1e-3)


@pytest.mark.slow
def test_a_sweep_under_set_mesh_gives_the_same_mean():
    sweep = partial(rj.sweep_coverage, FAMILY, [1], method="greedy", rooms=5, grid=GRID)
    with jax.set_mesh(mesh_of(AxisType.Explicit)):
        found = sweep().mean
    np.testing.assert_allclose(found, sweep().mean, atol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::risjax.errors.Remark")
@pytest.mark.parametrize("name", ["snr_map", "link_budget", "draw_link"])
def test_the_default_tracer_takes_a_float32_room_in_float64(name):
    scene = rj.load_scene(ROOT / "examples" / "furnished.toml")
    room, users, radio = scene.make_room(), scene.make_users(), scene.make_radio()
    call = {
        "snr_map": lambda *x: rj.snr_map(*x, radio, grid=32).snr_db,
        "link_budget": lambda *x: rj.link_budget(*x, users, radio).snr_db,
        "draw_link": lambda *x: rj.draw_link(jax.random.key(0), *x, users, radio).channels.direct,
    }[name]
    panels = rj.make_panels(room, [[9.5, 8]])
    with jax.enable_x64():
        assert jax.eval_shape(call, room, panels).shape[0] == (32 if name == "snr_map" else 3)
