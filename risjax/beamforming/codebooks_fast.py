"""Twins of the scans in `codebooks.py`. They take a RIS's beams for plane waves on a grid."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from risjax.beamforming.assignment import first_best
from risjax.beamforming.pilots import read
from risjax.channels.radio import Radio
from risjax.compute import loops
from risjax.compute.algebra import phasor, product
from risjax.compute.batching import materialize
from risjax.compute.split import Matrix, Split

_TABLE_ENTRIES = 2**17


def beam_gains(codebook: Any, leak: Any, cascade: Array) -> Array:
    beams = np.exp(1j * codebook) if isinstance(codebook, np.ndarray) else phasor(codebook)
    signal = Matrix.of(jnp.asarray(beams.T, cascade.dtype)).after(Split.of(cascade))
    return materialize((signal + Split.of(leak[:, None])).power())


def is_separable(radio: Radio, directions: np.ndarray, codebook: Callable[..., Any]) -> bool:
    """Whether beams are plane waves, in rows of one elevation that lie evenly about the normal."""
    mirrored = np.stack(np.broadcast_arrays(-directions[:, ::-1, 0], directions[:, :1, 1]), axis=-1)
    probes = np.array([[0.31, -0.57], [-0.83, 0.19]])
    steps = -2 * np.pi * probes * radio.panel_spacing
    plane = steps @ np.indices(radio.panel_elements).reshape(2, -1)
    found = codebook(probes)
    return (
        type(found) is np.ndarray
        and np.allclose(found, plane)
        and np.allclose(directions, mirrored)
    )


def scan_directions(
    radio: Radio, directions: np.ndarray, side: Array, leak: Array, cascade: Array, noise: Any
) -> tuple[Array, Array]:
    """Sums each column once for each elevation. What is left is a polynomial in the azimuth."""
    (step, rise), azimuths = -2 * np.pi * np.full(2, radio.panel_spacing), directions.shape[1]
    upwards = np.exp(1j * rise * np.outer(np.arange(radio.panel_elements[1]), directions[:, 0, 1]))
    sideways = jnp.asarray(np.exp(1j * step * directions[..., 0]), cascade.dtype)

    def of_user(sheet: Array, noise: Any) -> tuple[Array, Array]:
        columns = product(sheet, jnp.asarray(upwards, cascade.dtype))  # [N₁, W₁]

        def powers(rows: Any) -> Array:
            ratio = jax.lax.complex(sideways[rows].real, side * sideways[rows].imag)
            return polynomial_power(columns[:, rows, None], ratio)

        if noise is not None:
            gains = materialize(read(noise, materialize(powers(slice(None))))).ravel()
            return gains.max(), first_best(gains, gains.max())
        # Azimuths lie evenly about the normal. Taking them in pairs halves what goes to memory.
        half = step * directions[:, : -(-azimuths // 2), 0]
        by_elevation = mirrored_power(columns[..., None], half).max(axis=1)
        gain = by_elevation.max()
        gains = powers(row := first_best(by_elevation, gain))
        return gain, row * azimuths + first_best(gains, jnp.minimum(gain, gains.max()))

    return jax.vmap(of_user)(as_sheets(radio, leak, cascade), noise)


def as_sheets(radio: Radio, leak: Array, cascade: Array) -> Array:
    """[K, N₁, N₂] with the leak on element (0, 0), since both have phase zero in every beam."""
    first = jnp.arange(cascade.shape[1])[None] == 0
    return (cascade + jnp.where(first, leak[:, None], 0)).reshape(-1, *radio.panel_elements)


def polynomial_power(coefficients: Array, z: Array) -> Array:
    """|Σₙ coefficients[n] zⁿ|² by Horner's rule."""
    x, y = materialize((z.real, z.imag))

    def step(total: Split, term: Split) -> tuple[Split, None]:
        real = total.real * x + (term.real - total.imag * y)  # grouped for fused multiply-adds
        return Split(real, total.real * y + (term.imag + total.imag * x)), None

    terms = Split.of(coefficients)
    last = terms[-1].map(lambda part: jnp.broadcast_to(part, z.shape))
    total = loops.scan(step, last, terms[:-1], reverse=True, unroll=32)[0]
    return total.power()


def mirrored_power(coefficients: Array, radians: np.ndarray) -> Array:
    """The larger of `polynomial_power` at exp(j·radians) and at its conjugate.

    Counted from the middle term, the two sums are C ± jS, where C has only cosines and S sines.
    Tables of those take a third of the arithmetic, for as long as they stay in the cache.
    """
    count = len(coefficients)
    if count * radians.size > _TABLE_ENTRIES:
        z = jnp.asarray(np.exp(1j * radians), coefficients.dtype)
        left, right = (polynomial_power(coefficients, x) for x in (z, z.conj()))
        return jnp.where(left > right, left, right)
    terms = Split.of(coefficients)
    upper, lower = terms[count // 2 :], terms[(count - 1) // 2 :: -1]
    orders = np.arange(count // 2, count) - (count - 1) / 2

    def series(weights: Split, wave: Callable[[Any], np.ndarray]) -> Split:
        halved = np.where(orders == 0, 0.5, 1)  # the middle term is in both halves
        tables = [
            (h * wave(k * radians)).astype(terms.real.dtype)
            for h, k in zip(halved, orders, strict=True)
        ]
        return weights.map(
            lambda w: reduce(operator.add, map(operator.mul, jnp.unstack(w), tables))
        )

    c, s = map(series, materialize((upper + lower, upper - lower)), (np.cos, np.sin))
    return c.power() + s.power() + 2 * jnp.abs(c.real * s.imag - c.imag * s.real)
