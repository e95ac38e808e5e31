"""A sum over many reflected paths that skips the absent ones, and factors the far ones.

Between two arrays, a wave is nearly a(e)·b(s): its exact values from the centre of one array to the
elements e of the other, and the reverse. What is left is exp(j σₛ·wₑ), where σ is an antenna's
offset, and w the wavenumber times the change in direction from the far centre to e. To second order
that has six terms, so the sum over paths is one matrix product. Paths are taken exactly, those with
the largest remainder first, until the others' remainders add up to under `_ERROR` of the channel.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from risjax.channels.arrays import PlanarArray, cosines
from risjax.channels.paths import Paths
from risjax.channels.waves import between_elements, spherical_waves
from risjax.compute import loops
from risjax.compute.algebra import matmul, phasor, safe_divisor
from risjax.compute.cpu import materialize, on_cpu
from risjax.compute.split import Split
from risjax.geometry.plane import length, unit
from risjax.radio.spectrum import Spectrum

_Link = tuple[Spectrum, PlanarArray, PlanarArray, Paths]

_ERROR = 10 ** (-56 / 20)
_PATHS_A_BATCH, _WAVES_A_BATCH = 8, 2**13
_LEAST_ELEMENTS, _LEAST_ANTENNAS = 256, 8  # for which factors pay


def reflected_waves(
    spectrum: Spectrum, start: PlanarArray, end: PlanarArray, paths: Paths, diffuse: Any
) -> Array:
    """`spherical_waves`, to within `_ERROR`. Loops that end early only pay on a CPU."""
    is_large = len(paths.gain) > _PATHS_A_BATCH and _size(start) * _size(end) >= _LEAST_ELEMENTS
    if not (is_large and on_cpu()):
        return spherical_waves(spectrum, start, end, paths, diffuse)
    straight = paths.replace(leg=paths.leg[:1], gain=paths.gain[:1], mirror=None)
    others = paths.replace(gain=paths.gain.at[0].set(0), shade=None)
    first = spherical_waves(spectrum, start, end, straight, diffuse)
    power = jax.lax.stop_gradient(jnp.mean(first.real**2 + first.imag**2))
    return first + _others((spectrum, start, end, others), power)


@jax.custom_jvp
def _others(link: _Link, power: Array) -> Array:
    with loops.varies_over(loops.axes_of(link)):
        return _sum(*link, power)


@_others.defjvp
def _others_jvp(primals: tuple[_Link, Array], tangents: Any) -> Any:
    """A loop that ends early cannot be run backwards."""
    with loops.varies_over(loops.axes_of(primals)):
        return jax.jvp(_exactly, primals[:1], tangents[:1])


def _exactly(link: _Link) -> Array:
    return spherical_waves(*link, None)


def _sum(
    spectrum: Spectrum, start: PlanarArray, end: PlanarArray, paths: Paths, power: Array
) -> Array:
    def waves(start: PlanarArray, end: PlanarArray, some: Any) -> tuple[Array, Array]:
        return materialize(jax.vmap(partial(between_elements, spectrum, start, end))(*some[:2]))

    def add_exactly(total: Split, some: Any) -> Split:
        size, phase = waves(start, end, some)
        each = materialize(Split.of(phasor(phase))) * materialize(Split.of(some[2]))[:, None, None]
        return total + materialize(each * size).map(lambda x: x.sum(axis=0))

    def add_factors(total: Array, some: Any) -> Array:
        (a, at_a), (b, at_b), (c, at_c) = (
            waves(*ends, some) for ends in ((near, end), (start, far), (near, far))
        )
        left = materialize(Split.of(phasor(at_a[..., 0])) * a[..., 0])
        right = some[2][:, None] * (b / safe_divisor(c) * phasor(at_b - at_c))[:, 0]
        x, y = materialize(_turns(spectrum, start, end, *some[:2]))
        u, v = (cosines(start.axes, start.offsets).T)[:, None]
        terms = [materialize(left * term) for term in (1, x, y, x * x, x * y, y * y)]
        right = jnp.concatenate(
            [right * term for term in (1, 1j * u, 1j * v, -u * u / 2, -u * v, -v * v / 2)]
        )
        parts = jnp.concatenate([*(x.real for x in terms), *(x.imag for x in terms)])
        both = jnp.block([[right.real, right.imag], [-right.imag, right.real]])
        return total + matmul(materialize(both.T), parts)

    def over(first: Any, last: Array, batch: int, add: Callable[..., Any], total: Any) -> Any:
        def step(i: Array, total: Any) -> Any:
            places = first + i * batch + jnp.arange(batch)
            legs, mirrors, gains = jax.tree.map(
                lambda x: x[order[places]], (paths.leg, paths.mirror, paths.gain)
            )
            return add(total, materialize((legs, mirrors, gains * (places < last))))

        return loops.fori_loop(0, -((first - last) // batch), step, total)

    near, far = (x._replace(indices=np.zeros((2, 1))) for x in (start, end))
    shape, present = (_size(end), _size(start)), paths.gain != 0
    nothing = jnp.zeros(shape, jnp.result_type(paths.leg, start.axes, end.axes))
    batch = int(np.clip(_WAVES_A_BATCH // nothing.size, 1, _PATHS_A_BATCH))
    if start.normal is not None or shape[0] < _LEAST_ELEMENTS or shape[1] < _LEAST_ANTENNAS:
        order = jnp.argsort(~present)
        return over(0, present.sum(), batch, add_exactly, Split(nothing, nothing)).whole()
    sizes = waves(start, far, (paths.leg, paths.mirror))[0][:, 0] * jnp.abs(paths.gain)[:, None]
    strength, centred = (
        jnp.mean(sizes**2, axis=1),
        waves(near, far, (paths.leg, paths.mirror))[0][:, 0, 0],
    )
    # A wave that grazes the panel may reach it from some antennas, and not from their centre.
    error = strength * jnp.where(centred > 0, _remainder(spectrum, start, end, paths) ** 2, 1)
    order = jnp.argsort(jnp.where(strength > 0, -error, 1))
    left_over = jnp.cumsum(error[order][::-1])
    exact = jnp.sum(left_over > _ERROR**2 * (power + strength.sum()))
    total = over(0, exact, batch, add_exactly, Split(nothing, nothing)).whole()
    rest = over(
        exact, jnp.sum(strength > 0), _PATHS_A_BATCH, add_factors, jnp.tile(nothing.T, (2, 1))
    )
    return total + jax.lax.complex(*jnp.split(rest.T, 2, axis=1))


def _turns(
    spectrum: Spectrum, start: PlanarArray, end: PlanarArray, legs: Array, mirrors: Any
) -> list[Array]:
    """[P, E] w along each of the two axes of the start."""
    offsets = jax.vmap(lambda mirror: end.mirrored(mirror).offsets.T, axis_size=len(legs))(mirrors)
    rays = [legs[:, i, None] + offsets[:, i] for i in range(3)]
    scale = materialize(jax.lax.rsqrt(sum(x * x for x in rays) + 1e-20))
    change = [x * scale - unit(legs)[:, i, None] for i, x in enumerate(rays)]
    return [
        sum(x * axis[i] for i, x in enumerate(change)) * (2 * math.pi / spectrum.wavelength)
        for axis in start.axes
    ]


def _remainder(spectrum: Spectrum, start: PlanarArray, end: PlanarArray, paths: Paths) -> Array:
    """[P] its root mean square over all pairs of elements, as a share of the wave."""
    wavenumber = 2 * math.pi / spectrum.wavelength
    ours, theirs = (length(x.offsets) for x in (start, end))
    r = jnp.maximum(paths.length - ours.max() - theirs.max(), 1e-3)

    def moment(n: int, m: int) -> Array:
        return jnp.sqrt(jnp.mean(ours ** (2 * n)) * jnp.mean(theirs ** (2 * m)))

    third_order = (wavenumber / r) ** 3 * moment(3, 3) / 6
    # The front's curvature and its amplitude also change with both offsets.
    return third_order + (wavenumber * moment(2, 1) + 2 * moment(1, 1)) / r**2


def _size(array: PlanarArray) -> int:
    return array.indices.shape[1]
