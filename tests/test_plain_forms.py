"""The kernels that are written for speed, against their formulas as papers write them."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import plain_slabs
import pytest

import risjax as rj
from benchmarks.gpu_report.checks import CHECKS
from risjax.beamforming import codebooks
from risjax.beamforming.pilots import PilotNoise, read
from risjax.beamforming.signal_model import Setup, laid_out, precoded
from risjax.channels.legs import Legs
from risjax.channels.system import resolve
from risjax.channels.waves import plane_waves, spherical_waves
from risjax.compute.cpu import for_cpu, plain
from risjax.geometry.plane import XY
from risjax.placement import subsets
from risjax.tracing import fresnel, gains, rays
from risjax.tracing.candidates import every_chain
from risjax.tracing.gains import launched
from risjax.tracing.march import trace
from risjax.tracing.polarization import Polarization
from risjax.tracing.surfaces import make_surfaces

RNG, KEY = np.random.default_rng(0), jax.random.key(0)


def gaussian(*shape):
    return jnp.asarray(RNG.normal(size=shape) + 1j * RNG.normal(size=shape), jnp.complex64)


def phases(*shape):
    return jnp.asarray(RNG.uniform(-7, 7, shape), jnp.float32)


def agree(ours, plain, tolerance=2e-5):
    for found, wanted in zip(*map(jax.tree.leaves, (ours, plain)), strict=True):
        np.testing.assert_allclose(found, wanted, 0, tolerance * np.abs(wanted).max())


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_equations_10_to_12_and_their_gradient(in_a_loop):
    channels = rj.Channels(gaussian(2, 8), gaussian(3, 5, 8), gaussian(3, 2, 5))
    beams = rj.Beams(phases(3, 5), phases(2, 4), jnp.array([1, 0, 0.5]), jnp.ones(2), jnp.arange(2))
    precoder = gaussian(2, 2)

    def ours(panel, analog):
        legs, moved = Legs.of(channels), beams._replace(panel_phases=panel, analog_phases=analog)
        laid, setup = laid_out(legs, in_loop=in_a_loop), Setup.of(moved, rj.Surface(), legs)
        return precoded(laid, rj.Surface(), setup, 3.0, lambda _: precoder[None])[1].sum()

    def plain(panel, analog):
        diagonal = beams.panels_on[:, None] * jnp.exp(1j * panel)
        hops = channels.from_panel, diagonal, channels.to_panel
        h = channels.direct + jnp.einsum("jkn,jn,jna->ka", *hops, precision="highest")
        w = jnp.sum(h.reshape(2, 2, 4) * jnp.exp(1j * analog)[None] / 2, axis=-1)
        received = 10**0.3 / 2 * jnp.abs(jnp.matmul(w, precoder, precision="highest")) ** 2
        signal = jnp.diag(received)
        return jnp.log2(1 + signal / (1 + received.sum(axis=1) - signal)).sum()

    agree(*(jax.jit(jax.value_and_grad(rate, (0, 1)))(*beams[:2]) for rate in (ours, plain)))


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("rightwards", [False, True])
def test_the_separable_scan_is_algorithm_2(noisy, rightwards):
    panel = resolve(rj.Radio(panel_elements=(5, 4), panel_codebook=(9, 11))).panels.usual
    noise = PilotNoise(jax.random.split(KEY, 6), jnp.ones(6), jnp.ones(6)) if noisy else None
    leak, cascade = gaussian(6), gaussian(6, 20)
    found = jax.jit(codebooks.scan_panel)(panel, leak, cascade, rightwards, noise)
    directions = codebooks.wall_directions((9, 11)).reshape(-1, 2) * [[-1 if rightwards else 1, 1]]
    beams = -np.pi * directions @ np.indices((5, 4)).reshape(2, -1)
    gains = np.abs(np.asarray(leak)[:, None] + np.asarray(cascade) @ np.exp(1j * beams).T) ** 2
    gains = np.asarray(jax.vmap(read)(noise, jnp.asarray(gains, jnp.float32)))
    agree(found, (gains.max(axis=1), beams[gains.argmax(axis=1)]))


@pytest.mark.parametrize("elements", [1, 6])
def test_equations_5_to_7(elements):
    gains, start, end = gaussian(4), phases(4, 8), phases(4, elements) * (elements > 1)
    plain = np.einsum("p,pe,ps->es", gains, np.exp(1j * end), np.exp(1j * start))
    agree(jax.jit(plane_waves)(gains, start, end), plain)


def test_spherical_waves(monkeypatch):
    def between(*link):
        return 1 + link[3][0] * jnp.ones((4, 3)), link[3][1] * jnp.arange(12.0).reshape(4, 3)

    monkeypatch.setattr("risjax.channels.waves.between_elements", between)
    legs, gains, shade, diffuse = phases(5, 3) / 4, gaussian(5), gaussian(2), gaussian(4, 3)
    paths = rj.Paths(legs, gains, jnp.zeros(()), jnp.zeros((5, 3, 3)), shade)
    sizes, turns = np.array([between(0, 0, 0, leg) for leg in legs]).swapaxes(0, 1)
    each = np.asarray(gains)[:, None, None] * sizes * np.exp(1j * turns)
    each[0] *= np.repeat(shade, 2)[:, None]
    found = jax.jit(lambda: spherical_waves(None, None, None, paths, diffuse))()
    agree(found, each.sum(axis=0) + sizes[0] * diffuse)


@pytest.mark.release
@pytest.mark.filterwarnings("ignore::risjax.errors.Remark")
def test_factored_reflections_are_within_50_db_of_the_exact_sum():
    room = rj.make_room(
        [[0, 0], [10, 0], [10, 8], [0, 8]], [[1.2, 2, 2.7]], walls=[[[3, 3], [4, 8]]]
    )
    panels = rj.make_panels(room, [[0, 2.5, 2.2], [10, 5], [6, 0]])
    users = jnp.array([[8.0, 6, 1]])

    def channels(carrier_ghz):
        radio = rj.Radio(reflections=2, carrier_ghz=carrier_ghz, panel_elements=(24, 16))
        return rj.draw_link(KEY, room, panels, users, radio).channels[1:]

    with for_cpu(True):
        ours = jax.jit(lambda ghz: jax.lax.map(channels, ghz))(
            carriers := jnp.array([6.0, 28, 140])
        )
    with for_cpu(False):  # which adds every path between every two elements
        exact = jax.jit(lambda ghz: jax.lax.map(channels, ghz))(carriers)
    for one, wanted in zip(ours, exact, strict=True):
        error, size = (np.linalg.norm(x, axis=(2, 3)) for x in (one - wanted, wanted))
        assert (error < 10 ** (-50 / 20) * size).all()


def test_the_slab_from_air_to_metal():
    rows = [(1, 0, 3), (2.7, 0.1, 15), (5.2, 0.4, 120), (6.3, 0.2, 3.5), (1, 6e6, 1)]
    slab = fresnel.Slab(*jnp.array(rows).T[:, :, None])
    cos = jnp.linspace(0.02, 1, 50)[None]

    given = slab, cos, jnp.arange(50)[None] % 2 == 0
    found = [wave.whole() for wave in jax.jit(fresnel.coefficients)(*given)]
    agree(found, jax.jit(plain_slabs.coefficients)(*given), tolerance=2e-4)


def test_the_gain_of_a_ray_and_its_gradient():
    walls = [[[3, 0], [4, 8]], [[6, 8], [5, 1]], [[7, 0], [8, 8]]]
    room = rj.make_room([[0, 0], [10, 0], [10, 8], [0, 8]], [[1, 2, 2.7]], walls=walls)
    surfaces = make_surfaces(room, 28.0)
    chains = jnp.asarray(every_chain(surfaces, 1))
    source = rays.Place(XY(1.0, 2.0), jnp.array(2.7))

    axes, slants = jnp.array([[0.6, 0, 0.8], [0, 0, 1]]), jnp.array([[0.8, 0.6], [-0.6, 0.8]])

    def marched(surfaces, chains, aimed, start, end):
        wave, arrives, _ = trace(surfaces, chains, aimed, launched(start, aimed.heading), True)
        return (gains.received_gain(end, wave) * arrives)[:, 0]

    def waves(z, gain):
        aimed = rays.aim(surfaces, chains, source, rays.Place(XY(9.0, 6.5), z))
        wave = gain(surfaces, chains, aimed, *map(Polarization, axes, slants))
        return jnp.sum(wave.real**2 + wave.imag**2), wave

    both = jax.jit(jax.value_and_grad(waves, has_aux=True), static_argnums=1)
    agree(both(0.4, marched), both(0.4, plain_slabs.gain), tolerance=5e-4)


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

    with for_cpu(True):
        in_turn = jax.jit(searches)(views)
    with for_cpu(False):
        agree(in_turn, jax.jit(searches)(views), tolerance=0)


@pytest.mark.release
@pytest.mark.filterwarnings("ignore::risjax.errors.Remark")
@pytest.mark.parametrize("check", CHECKS)
def test_the_reference_cases_pass_without_xlas_attributes(check):
    with plain(True):
        ((_, _, verdict),) = CHECKS[check]()
    assert verdict.startswith("passed"), verdict


_WITHOUT_INTERNALS = """
import sys, jax, risjax as rj
sys.modules["jax.experimental.xla_metadata"] = None  # as if a release had removed it
from risjax.compute.cpu import for_cpu
radio, key = rj.Radio(channel="traced", reflections=1, diffraction=False), jax.random.key(0)
def work(key):
    room = rj.random_room(key, walls=1)
    panels, users = rj.make_placer("full-search", room, 1)(key, room), rj.random_users(key, room, 2)
    floor = rj.snr_map(room, panels, radio, grid=8)
    return rj.drop_rates(key, room, panels, users, radio).rates, floor
with for_cpu(True):
    text = jax.jit(work).lower(key).as_text()
assert "frontend_attributes" not in text
"""


@pytest.mark.slow
def test_the_variable_leaves_out_all_that_is_internal_to_xla():
    environment = os.environ | {"RISJAX_PLAIN": "1"}
    subprocess.run([sys.executable, "-c", _WITHOUT_INTERNALS], env=environment, check=True)
