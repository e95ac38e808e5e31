"""Twins of the products in `signal_model.py`, in real arithmetic, which a CPU vectorises."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from risjax.channels.link import UNSERVED, Beams, Channels, is_cascaded, on_rows
from risjax.compute.algebra import phasor
from risjax.compute.batching import materialize
from risjax.compute.split import Matrix, Split


class _Cascade(NamedTuple):
    """`Channels` as their products need them, with the elements of all panels in a row."""

    direct: Split
    to_panel: Matrix
    from_panel: Split


def applies(channels: Any, *_: Any) -> bool:
    return isinstance(channels, _Cascade) or not is_cascaded(channels)


def for_a_loop(channels: Channels, in_loop: bool = True) -> _Cascade:
    users, antennas = math.prod(channels.direct.shape[:-1]), channels.direct.shape[-1]
    to_panel = Matrix.of(channels.to_panel.reshape(-1, antennas), in_loop=in_loop)
    from_panel = jnp.moveaxis(channels.from_panel, 0, -2).reshape(users, -1)
    return _Cascade(Split.of(channels.direct), to_panel, materialize(Split.of(from_panel)))


def end_to_end(channels: Any, phases: Array, on: Array, reflection: Array | None) -> Array:
    is_ready = isinstance(channels, _Cascade)
    direct, to_panel, from_panel = channels if is_ready else for_a_loop(channels, in_loop=False)
    diagonal = Split.of(phasor(phases, once=True) if reflection is None else reflection)
    bounced = to_panel.after(from_panel.each_row((diagonal * on[:, None]).map(jnp.ravel)))
    return (direct + bounced.map(lambda x: x.reshape(direct.real.shape))).whole()


def effective(channels: Any, beams: Beams, reflection: Array | None) -> Array:
    chains, size = beams.analog_phases.shape
    h = end_to_end(channels, beams.panel_phases, beams.panels_on, reflection)
    rows = Split.of(h.reshape(-1, chains * size))
    fed = rows.each_row(Split.of(phasor(beams.analog_phases.ravel(), once=True)))
    on = on_rows(beams.routes != UNSERVED, h) * jnp.expand_dims(
        beams.subarrays_on, range(h.ndim - 1)
    )
    w = fed.map(lambda x: x.reshape(*h.shape[:-1], chains, size).sum(-1))
    return (w * (on / math.sqrt(size))).whole()
