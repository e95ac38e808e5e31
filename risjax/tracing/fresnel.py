"""What one slab in air does to a wave (ITU-R P.2040), its inner reflections added coherently."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import itu
from risjax.compute.styles import with_twin
from risjax.tracing import fresnel_fast

_LOSS = 1 / (2 * math.pi * 1e9 * 8.8541878128e-12)  # σ/(ωε₀) for 1 S/m at 1 GHz
_WAVENUMBER = 2 * math.pi * 1e9 / itu.LIGHT_SPEED  # at 1 GHz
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
    return Slab(permittivity, _LOSS * conductivity / ghz, _WAVENUMBER * thickness * ghz)


@with_twin(fresnel_fast.coefficients)
def coefficients(slab: Slab, cos: Array, reflects: Array) -> tuple[Any, Any]:
    """R where it `reflects`, and else T: for the TE and for the TM part of a wave."""
    cos = jnp.maximum(cos, 1e-4)  # or air, edge-on, is 0/0
    eta = slab.permittivity - 1j * slab.loss
    root = jnp.sqrt(eta - 1 + cos**2)  # √(η − sin²θ)
    e = jnp.exp(-1j * slab.depth * root)  # one pass through the slab
    faces = (cos - root) / (cos + root), (eta * cos - root) / (eta * cos + root)
    te, tm = (
        jnp.where(reflects, r * (1 - e**2), (1 - r**2) * e) / (1 - r**2 * e**2) for r in faces
    )
    return te, tm
