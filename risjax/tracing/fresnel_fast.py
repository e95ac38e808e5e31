"""The twin of the slab in `fresnel.py`, in real arithmetic, with r = (cos − q)/(cos + q)."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute.algebra import phasor
from risjax.compute.batching import materialize
from risjax.compute.split import Split

_OPAQUE = 80.0  # nepers, past which float32 holds nothing


def coefficients(slab: Any, cos: Array, reflects: Array) -> tuple[Split, Split]:
    cos, e, admittances = _inside(slab, cos)
    shared = materialize(Split.where(reflects, e * e * -1 + 1, e * (4 * cos)))
    te, tm = materialize(
        [Split.where(reflects, q * q * -1 + cos**2, q) / _echoes(cos, q, e) for q in admittances]
    )
    return te * shared, tm * shared


def _inside(slab: Any, cos: Array) -> tuple[Array, Split, tuple[Split, Split]]:
    """cos θ, e = exp(−j·depth·s), and q for TE and TM: s and s/η, with s = √(η − sin²θ)."""
    cos = jnp.maximum(cos, 1e-4)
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
