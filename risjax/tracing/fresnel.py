"""What one slab in air does to a wave (ITU-R P.2040), its inner reflections added coherently."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import itu
from risjax.compute.algebra import phasor
from risjax.compute.cpu import materialize
from risjax.compute.split import Split

_LOSS = 1 / (2 * math.pi * 1e9 * 8.8541878128e-12)  # σ/(ωε₀) for 1 S/m at 1 GHz
WAVENUMBER = 2 * math.pi * 1e9 / itu.LIGHT_SPEED  # at 1 GHz
_OPAQUE = 80.0  # nepers, past which float32 holds nothing
_NO_BAND = itu.Band(0, math.inf, math.nan, math.nan, 0)
_BANDS = np.array([[*bands, *[_NO_BAND] * 5][:5] for bands in [[], *itu.BANDS.values()]])


class Slab(NamedTuple):
    """At one carrier, with η = permittivity − j·loss."""

    permittivity: Array
    loss: Array
    depth: Array
    """Its thickness, in radians of free space."""


def at_carrier(
    rows: Float[Array, "S 4"], carrier_ghz: ArrayLike, tone_ghz: Any = None, is_guess: bool = False
) -> Slab:
    """From rows of `Slabs`. A named material is NaN at a carrier for which it has no figures.

    The carrier's figures also serve a tone beside it, which may lie past the end of their range.
    Rows that are a guess anyway take their nearest figures.
    """
    ghz = carrier_ghz if tone_ghz is None else tone_ghz
    kind, permittivity, conductivity, thickness = rows.T
    bands = jnp.asarray(_BANDS, rows.dtype)
    gaps = jnp.maximum(jnp.maximum(bands[..., 0] - carrier_ghz, carrier_ghz - bands[..., 1]), 0)
    first = jnp.argmin(jnp.where(is_guess & jnp.isnan(bands[..., 2]), jnp.inf, gaps), axis=1)
    figures = bands[jnp.arange(len(bands)), first][kind.astype(int), 2:]
    a, c, d, b = jnp.where(kind[:, None] > 0, figures, 0).T  # its own numbers are zero
    conductivity += c * jnp.asarray(ghz) ** d
    permittivity += a * jnp.asarray(ghz) ** b
    return Slab(permittivity, _LOSS * conductivity / ghz, WAVENUMBER * thickness * ghz)


def coefficients(slab: Slab, cos: Array, reflects: Array) -> tuple[Split, Split]:
    """R where it `reflects`, and else T: for the TE and for the TM part of a wave.

    R = r (1 − e²)/(1 − r²e²) and T = (1 − r²) e/(1 − r²e²), with r = (cos − q)/(cos + q) for one
    face. Both are multiplied out by (cos + q)², which leaves one division.
    """
    cos, e, admittances = _inside(slab, cos)
    shared = materialize(Split.where(reflects, e * e * -1 + 1, e * (4 * cos)))

    def of(q: Split) -> Split:
        echoes = materialize(_echoes(cos, q, e))
        scale, faces = materialize(
            (1 / echoes.power(), Split.where(reflects, q * q * -1 + cos**2, q) * shared)
        )
        return faces * Split(echoes.real, -echoes.imag) * scale

    te, tm = map(of, admittances)
    return te, tm


def _inside(slab: Slab, cos: Array) -> tuple[Array, Split, tuple[Split, Split]]:
    """cos θ, e = exp(−j·depth·s), and q for TE and TM: s and s/η, with s = √(η − sin²θ)."""
    cos = materialize(jnp.maximum(cos, 1e-4))  # or air, edge-on, is 0/0
    x = slab.permittivity - 1 + cos**2
    root = materialize(jnp.sqrt((jnp.sqrt(x**2 + slab.loss**2) + x) / 2))
    s = Split(root, materialize(-slab.loss / (2 * root)))
    passes = slab.depth * s.imag > -_OPAQUE
    turn = phasor(jnp.where(passes, -slab.depth * s.real, 0))
    e = materialize(
        Split.of(turn) * materialize(jnp.where(passes, jnp.exp(slab.depth * s.imag), 0))
    )
    eta = Split(slab.permittivity, -slab.loss)
    over_eta = materialize(Split(eta.real, -eta.imag) * (1 / eta.power()))
    return cos, e, (s, materialize(s * over_eta))


def _echoes(cos: Array, q: Split, e: Split) -> Split:
    """(cos + q)²·(1 − r²e²)."""
    ahead, back = q + cos, (q - cos) * e
    return ahead * ahead - back * back
