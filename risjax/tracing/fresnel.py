"""What one slab in air does to a wave (ITU-R P.2040), its inner reflections added coherently."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import itu
from risjax.compute.algebra import phasor
from risjax.compute.batching import materialize
from risjax.compute.split import Split

_LOSS = 1 / (2 * math.pi * 1e9 * 8.8541878128e-12)  # σ/(ωε₀) for 1 S/m at 1 GHz
_WAVENUMBER = 2 * math.pi * 1e9 / 299_792_458  # at 1 GHz
_OPAQUE = 80.0  # nepers, past which float32 holds nothing
_NO_BAND = itu.Band(0, math.inf, math.nan, math.nan, 0)
_BANDS = np.array([[*bands, *[_NO_BAND] * 4][:4] for bands in [[], *itu.BANDS.values()]])


class Slab(NamedTuple):
    """At one carrier, with η = permittivity − j·loss."""

    permittivity: Array
    loss: Array
    depth: Array
    """Its thickness, in radians of free space."""


def at_carrier(rows: Float[Array, "S 4"], carrier_ghz: ArrayLike, tone_ghz: Any = None) -> Slab:
    """From rows of `Slabs`. A named material is NaN at a carrier for which it has no figures.

    The carrier's figures also serve a tone beside it, which may lie past the end of their range.
    """
    ghz = carrier_ghz if tone_ghz is None else tone_ghz
    kind, permittivity, conductivity, thickness = rows.T
    bands = jnp.asarray(_BANDS, rows.dtype)
    first = jnp.argmax((bands[..., 0] <= carrier_ghz) & (carrier_ghz <= bands[..., 1]), axis=1)
    figures = bands[jnp.arange(len(bands)), first][kind.astype(int), 2:]
    a, c, d = jnp.where(kind[:, None] > 0, figures, 0).T  # its own numbers are zero
    conductivity += c * jnp.asarray(ghz) ** d
    return Slab(permittivity + a, _LOSS * conductivity / ghz, _WAVENUMBER * thickness * ghz)


def reflection(slab: Slab, cos: Array, te_share: Array) -> Split:
    """w·R_TE − (1 − w)·R_TM, where R = r(1 − e²)/(1 − r²e²) and r = (cos − q)/(cos + q)."""
    cos, e, admittances = _inside(slab, cos)
    te, tm = ((q * q * -1 + cos**2) / _echoes(cos, q, e) for q in admittances)
    return (te * te_share - tm * (1 - te_share)) * (e * e * -1 + 1)


def transmission(slab: Slab, cos: Array, te_share: Array) -> tuple[Split, Split]:
    """w·T_TE + (1 − w)·T_TM, where T = (1 − r²)e/(1 − r²e²); and T_TE − T_TM over that."""
    cos, e, admittances = _inside(slab, cos)
    te, tm = (q / _echoes(cos, q, e) for q in admittances)
    apart, tm = materialize((te - tm, tm))
    mixed = tm + apart * te_share
    return mixed * e * (4 * cos), apart / mixed


def _inside(slab: Slab, cos: Array) -> tuple[Array, Split, tuple[Split, Split]]:
    """cos θ, e = exp(−j·depth·s), and q for TE and TM: s and s/η, with s = √(η − sin²θ)."""
    cos = jnp.maximum(cos, 1e-4)  # or air, edge-on, is 0/0
    x = slab.permittivity - 1 + cos**2
    root = jnp.sqrt((jnp.sqrt(x**2 + slab.loss**2) + x) / 2)
    cos, s = materialize((cos, Split(root, -slab.loss / (2 * root))))
    passes = slab.depth * s.imag > -_OPAQUE
    turn = phasor(jnp.where(passes, -slab.depth * s.real, 0))
    e = materialize(
        Split.of(turn) * materialize(jnp.where(passes, jnp.exp(slab.depth * s.imag), 0))
    )
    return cos, e, (s, s / Split(slab.permittivity, -slab.loss))


def _echoes(cos: Array, q: Split, e: Split) -> Split:
    """(cos + q)²·(1 − r²e²)."""
    ahead, back = q + cos, (q - cos) * e
    return ahead * ahead - back * back
