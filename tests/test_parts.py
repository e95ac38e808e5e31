"""One part of each kind, written outside the package, reaches everything that it applies to."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import risjax as rj

SQUARE, KEY = [[0, 0], [10, 0], [10, 10], [0, 10]], jax.random.key(0)
ROOM = rj.make_room(SQUARE, [[2, 5, 2.5]], walls=[[[6, 3], [6, 7]]])
PANELS = rj.make_panels(ROOM, [[7, 10]])
GRID, CELLS = 10, [(8, 5), (3, 3)]  # one user behind the wall, and one in sight
USERS = np.array([[x + 0.5, y + 0.5, 1.0] for x, y in CELLS])
PLAIN = rj.Radio(
    channel="physical",
    carrier_ghz=28.0,
    subarray_elements=(2, 2),
    panel_elements=(4, 4),
    nlos_paths=0,
)


class Haze(rj.Propagation):
    db_per_metre: float = 1.0

    def paths(self, found, start, end, room, radio):
        return found.replace(gain=found.gain * 10 ** (-self.db_per_metre * found.length / 20))


class Cosine(rj.Aperture):
    def pattern(self, direction):
        return 2 * jnp.sqrt(jnp.maximum(direction[2], 0))


class Ring(rj.Aperture):
    def positions(self, grid):
        angles = 2 * jnp.pi * jnp.arange(len(grid)) / len(grid)
        return 0.6 * jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=1)


class TwoStates(rj.Surface):
    def reflection(self, phases):
        return jnp.where(jnp.cos(phases) > 0, 0.9, -0.3) + 0j


class Sparse(rj.Scheme):
    def panel_codebook(self, radio):
        return super().panel_codebook(radio)[::3]

    def precoder(self, effective, snr_db):
        return 1e-3 * effective.conj().T / jnp.linalg.norm(effective, axis=1)[None]


class Half(rj.Surface):
    def reflection(self, phases):
        return 0.5 * jnp.exp(1j * phases)


class Ideal(rj.Surface):
    pass


def budget_db(radio):
    return np.asarray(rj.link_budget(ROOM, PANELS, USERS, radio).snr_db)


def db(power):
    return 10 * np.log10(power)


FEED, ONWARD = PANELS.position[0] - ROOM.stations[0], USERS[0] - PANELS.position[0]
DIRECT = USERS[1] - ROOM.stations[0]
R1, R2, R = (float(np.linalg.norm(leg)) for leg in (FEED, ONWARD, DIRECT))
# What each part changes, in closed form: through the RIS for one user, and directly for the other.
PARTS = {
    "propagation": (Haze(), [-R1 - R2, -R]),
    "station_aperture": (Cosine(), [db(4 * 1 / R1), db(4 * 1.5 / R)]),
    "user_aperture": (Cosine(), [db(4 * 0.5 / R2), db(4 * 1.5 / R)]),
    "panel_aperture": (Cosine(), [db(4 * 5 / R1) + db(4 * 4.5 / R2), 0]),
}
ALL = PLAIN.replace(**{name: part for name, (part, _) in PARTS.items()})
ALL_DB = np.sum([change for _, change in PARTS.values()], axis=0)


def aligned_db(radio):
    """Each user's SNR from its channels, when one sub-array and the RIS are ideal for it."""
    link = rj.draw_link(KEY, ROOM, PANELS, USERS, radio)
    direct, to_panel, from_panel = map(np.asarray, link.channels)
    light = to_panel[0, :, :4] @ np.exp(1j * np.asarray(link.feeds.pointing[0])) / 2
    amplitudes = np.abs(from_panel[0, 0] * light).sum(), np.abs(direct[1, :4]).sum() / 2
    return db(np.square(amplitudes)) + float(radio.snr_db)


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTS)
def test_each_part_alone_changes_the_budget_as_its_formula_says(name):
    part, change = PARTS[name]
    found = budget_db(PLAIN.replace(**{name: part})) - budget_db(PLAIN)
    np.testing.assert_allclose(found, change, atol=0.01)


def test_channels_budget_and_map_agree_under_own_parts():
    budget = budget_db(ALL)
    np.testing.assert_allclose(budget - budget_db(PLAIN), ALL_DB, atol=0.01)
    np.testing.assert_allclose(aligned_db(ALL), budget, atol=0.02)
    floor = rj.snr_map(ROOM, PANELS, ALL, grid=GRID).snr_db
    np.testing.assert_allclose([floor[y, x] for x, y in CELLS], budget, atol=0.03)


@pytest.mark.slow
@pytest.mark.release
def test_a_sweep_agrees_with_the_map_under_own_parts():
    """One user with `coherent` gets the budget's SNR, so the mean rate is the map's mean."""
    radio = ALL.replace(subarrays=(1, 1), power_dbm=90.0, surface=Half())
    floor = np.asarray(rj.snr_map(ROOM, PANELS, radio, grid=160).snr_db)
    options = {"method": "random", "scheme": "coherent", "users": 1, "panels": PANELS}
    swept = rj.sweep_rate(ROOM, 0, radio=radio, rooms=40_000, **options)
    assert swept.mean[0] == pytest.approx(np.log2(1 + 10 ** (floor / 10)).mean(), abs=0.15)


def test_a_surface_loses_the_mean_of_its_states():
    radio = PLAIN.replace(surface=TwoStates())
    loss = [20 * np.log10((0.9 + 0.3) / np.pi), 0]
    np.testing.assert_allclose(budget_db(radio) - budget_db(PLAIN), loss, atol=0.01)
    with pytest.warns(rj.Remark, match="channels hold no surface"):
        link = rj.draw_link(KEY, ROOM, PANELS, USERS, radio)
    beams = rj.coherent_beams(link, PLAIN)
    (direct, to_panel, from_panel), phases = link.channels, np.asarray(beams.panel_phases)
    h = direct + np.einsum(
        "jkn,jn,jna->ka", from_panel, np.where(np.cos(phases) > 0, 0.9, -0.3), to_panel
    )
    w = (np.asarray(h).reshape(2, 2, 4) * np.exp(1j * np.asarray(beams.analog_phases))).sum(-1) / 2
    found = rj.effective_channel(link.channels, beams, response=radio.surface)
    np.testing.assert_allclose(found, w, rtol=1e-3, atol=1e-5 * np.abs(w).max())


@pytest.mark.slow
def test_every_way_to_a_rate_follows_the_surface():
    radio = PLAIN.replace(surface=TwoStates(), power_dbm=60.0, precoder="zf")
    drop = rj.drop_rates(KEY, ROOM, PANELS, USERS, radio)
    band = rj.draw_band(jax.random.split(KEY)[0], ROOM, PANELS, USERS, radio)
    ideal = rj.user_rates(band.link.channels, drop.beams, radio.snr_db)
    np.testing.assert_allclose(
        rj.user_rates(band, drop.beams, radio.snr_db), drop.rates[0], rtol=1e-3
    )
    assert drop.rates[0, 0] < ideal[0] - 1
    start = rj.optimize_beams(band, drop.beams, radio.snr_db, steps=0).value
    assert start == pytest.approx(float(drop.rates.sum()), rel=1e-3)
    # With a second base station that is only padding, the SINR of several is that of one.
    room = ROOM.replace(
        stations=jnp.tile(ROOM.stations, (2, 1)), station_mask=jnp.array([True, False])
    )
    shared = rj.drop_rates(KEY, room, PANELS, USERS, radio.replace(interference=True))
    np.testing.assert_allclose(shared.rates, drop.rates, rtol=1e-3)


@pytest.mark.slow
def test_a_scheme_brings_its_codebook_precoder_and_cost():
    radio = PLAIN.replace(power_dbm=60.0, coherence=10_000.0)
    drop = rj.drop_rates(KEY, ROOM, PANELS, USERS, radio, scheme=Sparse())
    link = rj.draw_link(jax.random.split(KEY)[0], ROOM, PANELS, USERS, PLAIN)
    assert drop.beams_tried == 8 * 8 + 342
    codebook = np.asarray(Sparse().panel_codebook(radio))
    light = link.channels.to_panel[0, :, :4] @ np.exp(1j * link.feeds.pointing[0])
    tried = codebook - np.asarray(link.feeds.arrival)
    best = np.abs(np.exp(1j * tried) @ (link.channels.from_panel[0, 0] * light)).argmax()
    np.testing.assert_allclose(drop.beams.panel_phases[0], tried[best], atol=1e-3)
    w = np.asarray(rj.effective_channel(link.channels, drop.beams), complex)
    powers = np.abs(w @ w.conj().T / np.linalg.norm(w, axis=1)) ** 2 * 10 ** (radio.snr_db / 10) / 2
    powers = np.asarray(powers, float)
    rates = np.log2(1 + np.diag(powers) / (1 + np.diag(powers[:, ::-1]))) * (1 - 406 / 10_000)
    np.testing.assert_allclose(drop.rates[0], rates, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.release
def test_parts_that_change_nothing_give_the_built_in_sweep_and_resume(tmp_path):
    class Same(rj.Scheme):
        def station_codebook(self, radio):
            return super().station_codebook(radio)

        def precoder(self, effective, snr_db):
            return super().precoder(effective, snr_db)

    radio = PLAIN.replace(coherence=1e4)
    own = radio.replace(propagation=Haze(0.0), surface=Ideal(), station_aperture=rj.Aperture())
    options = {"method": "random", "rooms": 32, "panels": PANELS}
    usual = rj.sweep_rate(ROOM, 0, radio=radio, precoder="zf", **options)
    ours = rj.sweep_rate(ROOM, 0, radio=own, scheme=Same(), folder=tmp_path, **options)
    np.testing.assert_allclose(ours.mean, usual.mean, rtol=1e-3)
    with pytest.raises(rj.InputError, match="other functions of your own"):
        hazy = own.replace(propagation=Haze(1.0))
        rj.sweep_rate(ROOM, 0, radio=hazy, scheme=Same(), folder=tmp_path, **options)


@pytest.mark.slow
def test_max_rate_places_by_own_paths():
    class WestOnly(rj.Propagation):
        """Nothing reaches a RIS, at 1.5 m, unless it hangs on the western wall."""

        def paths(self, found, start, end, room, radio):
            return found.replace(gain=found.gain * jnp.where(end[2] == 1.5, end[0] < 0.01, 1))

    radio = PLAIN.replace(propagation=WestOnly())
    panels = rj.max_rate_panels(KEY, ROOM, 1, radio, 120.0, drops=16, spots=12)
    assert panels.mask.all() and panels.position[0, 0] < 0.01


@pytest.mark.slow
def test_own_positions_reach_channels_codebook_and_budget():
    radio = PLAIN.replace(station_aperture=Ring())
    link = rj.draw_link(KEY, ROOM, PANELS, USERS, radio)
    places = 0.6 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    response = np.exp(2j * np.pi * places @ np.asarray(DIRECT[:2]) / R)
    found = np.asarray(link.channels.direct[1, :4])
    np.testing.assert_allclose(found / found[0], response / response[0], atol=0.03)
    analog = np.exp(
        1j * rj.no_ris_beams(link, radio.replace(station_codebook=(64, 64))).analog_phases[1]
    )
    assert abs(found @ analog) > 0.99 * np.abs(found).sum()
    np.testing.assert_allclose(aligned_db(radio), budget_db(radio), atol=0.02)


@pytest.mark.release
@pytest.mark.release
@pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")
def test_a_model_on_traced_paths_keeps_them_and_lists_its_own():
    class Echo(rj.Propagation):
        def paths(self, found, start, end, room, radio):
            out, back = jnp.array([5.0, 1, 2]) - start, jnp.array([5.0, 1, 2]) - end
            length = jnp.linalg.norm(out) + jnp.linalg.norm(back)
            return found.plus(departure=out, arrival=back, length=length, gain=0.5)

    traced = PLAIN.replace(channel="traced", reflections=1, diffraction=False)
    echo = traced.replace(propagation=Echo())
    usual, ours = (rj.user_paths(ROOM, USERS[:1], radio)[0] for radio in (traced, echo))
    (added,) = [path for path in ours if path.kinds == "S"]
    assert [path.kinds for path in ours if path is not added] == [path.kinds for path in usual]
    np.testing.assert_allclose(added.points[1], [5, 1, 2], atol=1e-3)
    budget = rj.link_budget(ROOM, PANELS, USERS, echo)
    total = db(sum(10 ** (path.gain_db / 10) for path in ours))
    assert budget.path_gain_db[0, 0] == pytest.approx(total, abs=0.01)
    floor = rj.snr_map(ROOM, PANELS, echo, grid=GRID).snr_db
    np.testing.assert_allclose([floor[y, x] for x, y in CELLS], budget.snr_db, atol=0.03)


def test_a_part_has_gradients_and_is_never_stale():
    gains = {"now": 1.0}

    class Reads(Haze):
        def paths(self, found, *others):
            return super().paths(found.replace(gain=found.gain * gains["now"]), *others)

    def snr_db(part):
        return rj.link_budget(ROOM, None, USERS[1:], PLAIN.replace(propagation=part)).snr_db[0]

    first, gains["now"] = snr_db(Reads()), 0.1
    assert snr_db(Reads()) == pytest.approx(float(first) - 20, abs=1e-3)
    assert jax.grad(snr_db)(Reads()).db_per_metre == pytest.approx(-R, rel=1e-4)


class Branches(rj.Aperture):
    def pattern(self, direction):
        return 1.0 if direction[2] > 0 else 0.0


class TwoGains(rj.Aperture):
    def pattern(self, direction):
        return direction[:2]


class NanBehind(rj.Aperture):
    def pattern(self, direction):
        return direction[2] ** 1.5


class Forgets(rj.Propagation):
    def paths(self, found, *others):
        return found.gain


class Silent(rj.Scheme):
    def beams(self, key, link, radio, snr_db):
        return rj.coherent_beams(link, radio)


class Narrow(rj.Scheme):
    def panel_codebook(self, radio):
        return jnp.zeros((5, 3))


@pytest.mark.parametrize(
    ("settings", "scheme", "words"),
    [
        ({"surface": TwoStates}, "scan", "an instance of a subclass of risjax.Surface"),
        ({"surface": Haze()}, "scan", "risjax.Surface"),
        ({"channel": Haze()}, "scan", r"Radio\(propagation="),
        ({"propagation": Haze("thick")}, "scan", "pytree_node=False"),
        ({"panel_aperture": Ring()}, "scan", "only a base station's antennas can be moved"),
        ({"user_aperture": Branches()}, "scan", "your aperture runs under jit"),
        ({"user_aperture": TwoGains()}, "scan", "pattern has shape .2., but needs one number"),
        ({"station_aperture": NanBehind()}, "scan", "pattern, in some direction, holds NaN"),
        ({"propagation": Forgets()}, "scan", "of the type Paths"),
        ({"coherence": 1e4}, Silent(), "how many beams your scheme tries"),
        ({}, Narrow(), "panel_codebook has shape .5, 3."),
        ({}, Haze(), "risjax.Scheme"),
    ],
)
def test_a_wrong_part_is_refused_by_name(settings, scheme, words):
    with pytest.raises(rj.InputError, match=words):
        radio = PLAIN.replace(**settings)
        jax.eval_shape(lambda: rj.drop_rates(KEY, ROOM, PANELS, USERS, radio, scheme=scheme).rates)
