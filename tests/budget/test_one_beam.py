"""A budget is the mean SNR of one beam: against sums in float64, and the channels that we draw."""

import jax
import numpy as np
import pytest
from plain_geometry import ROOT
from plain_tracer import AS_PLAIN, LIGHT, plain_paths, room_of

import risjax as rj
from risjax.budget.floor import judge
from risjax.channels.one_beam import beamed
from risjax.channels.paths import Paths
from risjax.channels.system import resolve

KEY, CONCRETE = (
    jax.random.key(0),
    rj.Material(permittivity=5.24, conductivity=0.626, thickness=0.15),
)
ONE_ARRAY = rj.Radio(channel="traced", carrier_ghz=28.0, subarrays=(1, 1))
CORRIDOR = room_of(
    [[0, 0], [15, 0], [15, 6], [0, 6]],
    [1.3, 5.2, 2.6],
    CONCRETE,
    CONCRETE,
    walls=[
        *([[x, 4], [end, 4]] for x, end in ((0, 1), (2, 6), (7, 15))),
        *([[x, 0], [x, 4]] for x in (5, 10)),
    ],
)
IN_THE_CORRIDOR = rj.make_panels(CORRIDOR, [[6.5, 6]])


class Scattered(rj.Aperture):
    def positions(self, grid):
        return grid + np.random.default_rng(1).uniform(-0.2, 0.2, grid.shape)


@pytest.mark.parametrize(
    "settings",
    [{}, {"station_spacing": 1.3, "bandwidth_mhz": 100.0}, {"station_aperture": Scattered()}],
    ids=["usual", "grating lobes", "own layout"],
)
def test_two_paths_give_their_mean_over_the_band(settings):
    radio = ONE_ARRAY.replace(subarray_elements=(4, 3), absorption_db_per_km=0.0, **settings)
    rng, system = np.random.default_rng(0), resolve(radio)
    legs = rng.normal(size=(200, 1, 3)) * 3 + rng.normal(size=(200, 2, 3)) * rng.random((200, 1, 1))
    legs, ports = legs.astype("f4"), rng.normal(size=(200, 2, 4)).view(complex)
    ports /= np.linalg.norm(ports, axis=-1, keepdims=True)
    gains = rng.normal(size=(200, 4)).view(complex) * 10.0 ** -rng.integers(0, 20, (200, 1))
    paths = Paths(legs, gains.astype("c8"), np.zeros(200, "f4"), ports=ports.astype("c8"))
    ours = jax.jit(lambda paths: beamed(system.stations.usual, system.spectrum, paths))(paths)

    places = np.indices((4, 3)).reshape(2, -1).T * radio.station_spacing
    places = Scattered().positions(places) if radio.station_aperture else places
    lengths = np.linalg.norm(legs.astype(float), axis=-1)
    responses = np.exp(
        2j * np.pi * (legs[..., :2] / lengths[..., None]) @ (places - places.mean(0)).T
    )
    fields = gains * LIGHT / 28e9 / (4 * np.pi * lengths)
    beam = responses[np.arange(200), abs(fields).argmax(axis=1)].conj() / 12
    hertz = 28e9 + (np.arange(4000) / 4000 - 0.5) * radio.bandwidth_mhz * 1e6
    delays = np.exp(-2j * np.pi * lengths[..., None] * hertz[None, None] / LIGHT)
    heard = np.einsum(
        "kp,kpm,km,kpf,kpr->kfr", fields, responses, beam, delays, ports, optimize=True
    )
    wanted = np.sqrt((abs(heard) ** 2).sum(axis=2).mean(axis=1))
    np.testing.assert_allclose(ours, wanted, rtol=0.01)
    assert np.ptp(wanted / np.linalg.norm(fields, axis=1)) > 0.6  # so some add, and some cancel


def best_beams_db(room, panels, users, radio):
    """Without and with the RIS: the mean SNR of one setting for the whole band, by alternation."""
    band = rj.draw_band(KEY, room, panels, users, radio.replace(subcarriers=32))
    tones = [jax.device_get(band.channels(f)) for f in band.frequencies_ghz]
    direct, feed, onward = (np.array(x, complex) for x in zip(*tones, strict=True))

    def best_phases(rows):  # the unit phases x that give the most |rows x|²
        x = np.linalg.svd(rows, full_matrices=False)[2][0].conj()
        for _ in range(5):
            x = np.exp(1j * np.angle(rows.conj().T @ (rows @ x)))
        return x

    def mean_db(rows):
        gain = np.mean(abs(rows @ best_phases(rows)) ** 2) / rows.shape[1]
        return 10 * np.log10(gain + 1e-40) + float(radio.snr_db)

    def with_ris(k):
        cascade = onward[:, 0, k, :, None] * feed[:, 0]
        beam = best_phases(feed[:, 0].reshape(-1, feed.shape[-1]))
        phases = best_phases(np.column_stack([cascade @ beam, direct[:, k] @ beam]))
        return mean_db(direct[:, k] + np.einsum("fna,n->fa", cascade, phases[:-1] / phases[-1]))

    bare = np.array([mean_db(direct[:, k]) for k in range(len(users))])
    return bare, np.maximum(bare, [*map(with_ris, range(len(users)))])


def office():
    scene = rj.load_scene(ROOT / "examples" / "traced.toml")
    return scene.make_room(), scene.make_panels()


@pytest.mark.release
@pytest.mark.optimised
@pytest.mark.parametrize(
    "place", [office, lambda: (CORRIDOR, IN_THE_CORRIDOR)], ids=["office", "corridor"]
)
def test_random_users_get_what_the_best_beam_gives_on_the_drawn_channel(place):
    (room, panels), radio = place(), ONE_ARRAY.replace(panel_elements=(24, 24), reflections=2)
    users = rj.random_users(KEY, room, 24).at[0, :2].set(np.float32([6.5, 1.5]))  # near a RIS
    for some, wanted in zip((None, panels), best_beams_db(room, panels, users, radio), strict=True):
        budget = rj.link_budget(room, some, users, radio)
        errors = abs(np.maximum(budget.snr_db, -40) - np.maximum(wanted, -40))
        assert np.median(errors) < 1 and np.quantile(errors, 0.9) < 3
    assert budget.routes.max() == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:ray tracing has not settled")
def test_a_ris_serves_a_room_along_reflections_in_budget_and_map():
    """Its straight lines to these cells pass through concrete, and give under -150 dB."""
    radio = ONE_ARRAY.replace(panel_elements=(32, 32), reflections=2)
    cells = np.array([[5.5, 2.5], [8.5, 1.5], [9.5, 2.5], [6.5, 1.5], [3.5, 4.5], [12.5, 5.5]])
    users = np.pad(cells, ((0, 0), (0, 1)), constant_values=1).astype("f4")
    found = judge(
        CORRIDOR, IN_THE_CORRIDOR, users, radio, station=None, user_height=1.0, grid=(15, 6)
    )
    assert (found.users.path_gain_db[:3, 1] > -130).all() and set(found.users.routes) == {0, 1}
    in_map = found.snr.snr_db[*cells.astype(int).T[::-1]]
    np.testing.assert_allclose(in_map, found.users.snr_db, atol=0.1)


@pytest.mark.release
@pytest.mark.filterwarnings("ignore::risjax.errors.Remark")
def test_a_ris_paints_nothing_off_the_free_floor():
    box = [[3, 3], [5, 3], [5, 5], [3, 5]]
    room = rj.make_room([[0, 0], [8, 0], [8, 8], [0, 8]], [[1, 6, 2.5]], polygons=[box])
    radio = ONE_ARRAY.replace(reflections=0, diffraction=False)
    floor = rj.snr_map(room, rj.make_panels(room, [[4, 8]]), radio, grid=8)
    assert floor.free.sum() == 60 and (np.isfinite(floor.snr_db) == floor.free).all()


@pytest.mark.release
def test_a_ris_gives_the_strongest_path_of_each_hop():
    radio = ONE_ARRAY.replace(subarray_elements=(1, 1), panel_elements=(32, 32), **AS_PLAIN)
    radio, users = radio.replace(bandwidth_mhz=1e5), [[5.4, 2.5, 1], [8.6, 1, 1], [9.4, 2.2, 1]]

    def strongest(end):  # of (gain · √cos θ / r), from a hair in front of the RIS
        paths = plain_paths(CORRIDOR, [6.5, 5.9999, 1.5], end, 2, 28)
        leaves = [x["points"][1] - x["points"][0] for x in paths]
        cos = np.maximum([-x[1] / np.linalg.norm(x) for x in leaves], 0)
        return max(np.sqrt(cos) * [abs(x["coefficient"]) / x["length"] for x in paths])

    area = (16 * LIGHT / 28e9) ** 2
    wanted = [area / (4 * np.pi) * strongest([1.3, 5.2, 2.6]) * strongest(x) for x in users]
    ours = rj.link_budget(CORRIDOR, IN_THE_CORRIDOR, users, radio).path_gain_db[:, 1]
    np.testing.assert_allclose(ours, 20 * np.log10(wanted), atol=0.15)
