"""Each tuned twin against its plain definition, and the definitions against the reference cases."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import risjax as rj
from benchmarks.gpu_report.checks import CHECKS
from risjax.beamforming import codebooks, signal_model
from risjax.beamforming.alternating import alternate
from risjax.beamforming.pilots import PilotNoise
from risjax.beamforming.wmmse import wmmse
from risjax.channels import synthesis
from risjax.compute.styles import plain, written_for
from risjax.geometry.plane import XY
from risjax.placement import subsets
from risjax.tracing import fresnel, gains, rays
from risjax.tracing.candidates import every_chain
from risjax.tracing.links import spread_over
from risjax.tracing.polarization import Polarization
from risjax.tracing.surfaces import make_surfaces

RNG, KEY = np.random.default_rng(0), jax.random.key(0)


def gaussian(*shape):
    return jnp.asarray(RNG.normal(size=shape) + 1j * RNG.normal(size=shape), jnp.complex64)


def phases(*shape):
    return jnp.asarray(RNG.uniform(-7, 7, shape), jnp.float32)


def agree(function, *arguments, tolerance=2e-5):
    """Both forms give the same, from programs that differ."""
    results, programs = [], []
    for is_plain in (True, False):
        with plain(is_plain):
            programs.append(jax.jit(lambda *x: function(*x)).lower(*arguments))
            results.append(jax.tree.leaves(programs[-1].compile()(*arguments)))
    assert programs[0].as_text() != programs[1].as_text()
    for definition, twin in zip(*results, strict=True):
        np.testing.assert_allclose(twin, definition, 0, tolerance * np.abs(definition).max())


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_equations_10_to_12_and_their_gradient(in_a_loop):
    channels = rj.Channels(gaussian(2, 8), gaussian(3, 5, 8), gaussian(3, 2, 5))
    beams = rj.Beams(phases(3, 5), phases(2, 4), jnp.array([1, 0, 0.5]), jnp.ones(2), jnp.arange(2))
    precoder = gaussian(2, 2)

    def rate(panel, analog):
        moved = beams._replace(panel_phases=panel, analog_phases=analog)
        given = signal_model.for_a_loop(channels) if in_a_loop else channels
        w = signal_model.effective(given, moved, None)
        return signal_model.rates_from(w, precoder, 3.0).sum(), w

    agree(jax.value_and_grad(rate, (0, 1), has_aux=True), *beams[:2])


@pytest.mark.parametrize("noisy", [False, True])
def test_algorithm_2(noisy):
    radio = rj.Radio(subarray_elements=(2, 3), panel_elements=(5, 4), panel_codebook=(9, 11))
    noise = PilotNoise(jax.random.split(KEY, 6), jnp.ones(6), jnp.ones(6)) if noisy else None

    def scans(direct, leak, cascade, rightwards):
        of_panel = jax.vmap(lambda side: codebooks.scan_panel(radio, leak, cascade, side, noise))
        return codebooks.scan_station(radio, direct, noise), of_panel(rightwards)

    agree(scans, gaussian(6, 6), gaussian(6), gaussian(6, 20), jnp.array([False, True]))


@pytest.mark.parametrize("name", ["steering", "wall_directions"])
def test_a_scan_follows_an_edited_definition(name, monkeypatch):
    usual, radio = getattr(codebooks, name), rj.Radio(panel_elements=(4, 2), panel_codebook=(6, 7))
    monkeypatch.setattr(codebooks, name, lambda *x: 0.2 - 0.7 * usual(*x))
    leak, cascade = gaussian(6), gaussian(6, 8)
    found = jax.jit(lambda: codebooks.scan_panel(radio, leak, cascade, jnp.array(False), None))()
    beams = codebooks.panel_codebook(radio, codebooks.wall_directions((6, 7)).reshape(-1, 2))
    powers = np.abs(np.asarray(leak)[:, None] + np.asarray(cascade) @ np.exp(1j * beams).T) ** 2
    np.testing.assert_allclose(found.phases, beams[powers.argmax(axis=1)], atol=1e-4)


@pytest.mark.parametrize("elements", [1, 6])
def test_equations_5_to_7(elements):
    agree(synthesis.plane_waves, gaussian(4), phases(4, 8), phases(4, elements) * (elements > 1))


def test_spherical_waves():
    def total(legs, gains, shade, diffuse):
        def along(leg, mirror):
            return 1 + leg[0] * jnp.ones((4, 3)), leg[1] * jnp.arange(12.0).reshape(4, 3)

        paths = rj.Paths(legs, gains, jnp.zeros(()), jnp.zeros((5, 3, 3)), shade)
        return synthesis.spherical_waves(along, paths, diffuse)

    agree(total, phases(5, 3) / 4, gaussian(5), gaussian(2), gaussian(4, 3))


@pytest.mark.slow
def test_factored_reflections_are_within_50_db_of_the_exact_sum():
    room = rj.make_room(
        [[0, 0], [10, 0], [10, 8], [0, 8]], [[1.2, 2, 2.7]], walls=[[[3, 3], [4, 8]]]
    )
    panels = rj.make_panels(room, [[0, 2.5, 2.2], [10, 5], [6, 0]])
    users = jnp.array([[8.0, 6, 1]])

    def channels(carrier_ghz):
        radio = rj.Radio(reflections=2, carrier_ghz=carrier_ghz, panel_elements=(24, 16))
        return synthesis.synthesise(jax.random.key(0), room, panels, users, radio, None).channels[
            1:
        ]

    with written_for("tuned"):
        ours = jax.jit(lambda ghz: jax.lax.map(channels, ghz))(
            carriers := jnp.array([6.0, 28, 140])
        )
    with written_for("accelerator"):  # which adds every path between every two elements
        exact = jax.jit(lambda ghz: jax.lax.map(channels, ghz))(carriers)
    for one, wanted in zip(ours, exact, strict=True):
        error, size = (np.linalg.norm(x, axis=(2, 3)) for x in (one - wanted, wanted))
        assert (error < 10 ** (-50 / 20) * size).all()


def test_the_slab_from_air_to_metal():
    rows = [(1, 0, 3), (2.7, 0.1, 15), (5.2, 0.4, 120), (6.3, 0.2, 3.5), (1, 6e6, 1)]
    slab = fresnel.Slab(*jnp.array(rows).T[:, :, None])
    cos = jnp.linspace(0.02, 1, 50)[None]

    def coefficients(cos):
        waves = fresnel.coefficients(slab, cos, jnp.arange(50)[None] % 2 == 0)
        return [(wave.real, wave.imag) for wave in waves]

    agree(coefficients, cos, tolerance=2e-4)


def test_the_gain_of_a_ray_and_its_gradient():
    walls = [[[3, 0], [4, 8]], [[6, 8], [5, 1]], [[7, 0], [8, 8]]]
    room = rj.make_room([[0, 0], [10, 0], [10, 8], [0, 8]], [[1, 2, 2.7]], walls=walls)
    surfaces = make_surfaces(room, 28.0)
    chains = jnp.asarray(every_chain(surfaces, 1))
    mirrors, source = rays.mirrors_of(surfaces, chains), rays.Place(XY(1.0, 2.0), jnp.array(2.7))

    axes, slants = jnp.array([[0.6, 0, 0.8], [0, 0, 1]]), jnp.array([[0.8, 0.6], [-0.6, 0.8]])

    def waves(z):
        target = spread_over(rays.Place(XY(9.0, 6.5), z), chains)
        ray = rays.follow(mirrors, source, target, surfaces.slack)
        wave = gains.gain(surfaces, mirrors, ray, *map(Polarization, axes, slants))
        return jnp.sum(wave.real**2 + wave.imag**2), wave

    agree(jax.value_and_grad(waves, has_aux=True), jnp.array(0.4), tolerance=5e-4)


def test_tuning_stands_beside_the_formulas():
    """The raster and the maps by tiles are faster algorithms as a whole, with definitions of
    their own in `sight.py`, `gains.py` and `radio_map_paths.py`."""
    fast = r"compute/.*|.*/(\w+_fast|raster|tiles|radio_map_ris|radio_map_traced)\.py"
    package = Path(rj.__file__).parent
    texts = {p.relative_to(package).as_posix(): p.read_text("utf-8") for p in package.rglob("*.py")}
    tuning = re.compile(r"\b(materialize(_parts)?|on_cpu|is_tuned|in_one_kernel)\(|\bSplit\b")
    tuned = [name for name, text in texts.items() if tuning.search(text)]
    assert tuned and [name for name in tuned if not re.fullmatch(fast, name)] == []


def test_the_unions_of_a_search():
    present = jnp.arange(7) < 6
    views = jnp.asarray(RNG.integers(0, 2**32, (7, 2, 3), np.uint32)) * present[:, None, None]

    def searches(views):
        sizes, lit = (
            subsets.cells_in_each(views, present),
            subsets.joined(views, jnp.array([2, -1])),
        )
        added = subsets.best_addition(views, sizes, present, lit, jnp.int32(192))
        return sizes, lit, added, subsets.best_subset(views, present, 3)

    with written_for("tuned"):
        agree(searches, views, tolerance=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::risjax.errors.Remark")
@pytest.mark.parametrize("check", CHECKS)
def test_the_definitions_pass_the_reference_cases(check):
    with plain(True):
        ((_, _, verdict),) = CHECKS[check]()
    assert verdict.startswith("passed"), verdict


_WITHOUT_INTERNALS = """
import sys, jax, risjax as rj
sys.modules["jax.experimental.xla_metadata"] = None  # as if a release had removed it
from risjax.compute.compiler import compiler_options
from risjax.compute.styles import written_for
radio, key = rj.Radio(channel="traced", reflections=1), jax.random.key(0)
def work(key):
    room = rj.random_room(key, walls=1)
    panels, users = rj.make_placer("full-search", room, 1)(key, room), rj.random_users(key, room, 2)
    floor = rj.snr_map(room, panels, radio, grid=8)
    return rj.drop_rates(key, room, panels, users, radio).rates, floor
with written_for("tuned"):
    text = jax.jit(work).lower(key).as_text()
assert "frontend_attributes" not in text and not compiler_options()
"""


@pytest.mark.slow
def test_the_variable_leaves_out_all_that_is_internal_to_xla():
    environment = os.environ | {"RISJAX_PLAIN": "1"}
    subprocess.run([sys.executable, "-c", _WITHOUT_INTERNALS], env=environment, check=True)


@pytest.mark.slow
def test_alternation_and_the_wmmse_precoder_under_two_vmaps():
    drops = rj.Channels(gaussian(2, 3, 6), gaussian(2, 2, 13, 6) / 4, gaussian(2, 2, 3, 13))
    beams = rj.Beams(
        phases(2, 13), phases(3, 2), jnp.array([1, 0.5]), jnp.ones(3), jnp.arange(3) - 1
    )

    def found(channels, snr_db):
        moved = alternate(channels, beams, snr_db, jnp.array([1.0, 2, 1]), (True, False), 5)
        precoder = wmmse(signal_model.effective(channels, moved, None), snr_db)
        return jnp.exp(1j * moved.panel_phases), precoder

    over_both = jax.vmap(jax.vmap(found, (None, 0)), (0, None))
    agree(over_both, drops, jnp.array([-40.0, 0, 20]), tolerance=2e-3)
