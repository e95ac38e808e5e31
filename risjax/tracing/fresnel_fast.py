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

    def of(q: Split) -> Split:
        echoes = materialize(_echoes(cos, q, e))
        scale, faces = materialize(
            (1 / echoes.power(), Split.where(reflects, q * q * -1 + cos**2, q) * shared)
        )
        return faces * Split(echoes.real, -echoes.imag) * scale

    te, tm = map(of, admittances)
    return te, tm


def _inside(slab: Any, cos: Array) -> tuple[Array, Split, tuple[Split, Split]]:
    """cos θ, e = exp(−j·depth·s), and q for TE and TM: s and s/η, with s = √(η − sin²θ)."""
    cos = materialize(jnp.maximum(cos, 1e-4))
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
