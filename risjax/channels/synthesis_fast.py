"""Twins of the sums in `synthesis.py`, in real arithmetic, which a CPU vectorises."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax.channels.paths import Paths
from risjax.compute import loops
from risjax.compute.algebra import materialize_parts, phasor, product
from risjax.compute.batching import in_batches, materialize
from risjax.compute.split import Split
from risjax.compute.styles import at_once

_WAVES_A_BATCH = 2**14  # of a path between two elements


def plane_waves(gains: Array, start: Array, end: Array) -> Array:
    gains = materialize_parts(gains)
    if end.shape[1] == 1:  # whose response is one
        return product(gains[None], phasor(start))
    return product(phasor(end).T, gains[:, None] * phasor(start))


def spherical_waves(along: Callable[..., Any], paths: Paths, diffuse: Array | None) -> Array:
    def wave_along(leg: Array, mirror: Array | None) -> tuple[Array, Split]:
        size, phase = along(leg, mirror)
        return size, Split.of(phasor(phase))

    @jax.checkpoint
    def add(total: Split, some: tuple[Array, Array, Array]) -> tuple[Split, None]:
        size, waves = materialize(jax.vmap(wave_along)(*some[:2]))
        waves = materialize(waves * materialize(Split.of(some[2]))[:, None, None] * size)
        return total + waves.map(lambda x: x.sum(axis=0)), None

    size, wave = wave_along(paths.leg[0], None)
    wave *= paths.gain[0]
    if paths.shade is not None:
        wave *= jnp.repeat(paths.shade, len(size) // len(paths.shade))[:, None]
    if diffuse is not None:
        wave += Split.of(diffuse)
    if (count := len(paths.gain)) == 1:
        return (wave * size).whole()
    # A large panel's waves would not fit in memory all at once.
    batch = max(1, at_once(_WAVES_A_BATCH) // size.size)
    legs, mirrors = in_batches((paths.leg, paths.mirror), batch)
    gains = jnp.pad(paths.gain[1:], (1, legs[..., 0].size - count)).reshape(legs.shape[:2])
    return loops.scan(add, wave * size, (legs, mirrors, gains))[0].whole()
