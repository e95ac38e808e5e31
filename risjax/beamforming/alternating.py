"""Alternating optimisation of the precoder and the phases, on the weighted MSE of `wmmse.py`."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming import signal_model, wmmse, wmmse_fast
from risjax.beamforming.selection import are_apart, shortlist
from risjax.beamforming.wmmse import Receivers
from risjax.channels.link import UNSERVED, Beams, Channels, for_users, on_rows
from risjax.compute import loops
from risjax.compute.algebra import (
    adjoint,
    angle,
    from_db,
    is_tiny,
    normalised,
    phasor,
    power,
    product,
)
from risjax.compute.lanes import with_lanes_twin


class _State(NamedTuple):
    phasors: tuple[Complex[Array, "J N"], Complex[Array, "L M"]]
    """Of the RIS elements, and of the analog phase shifters."""
    h: Complex[Array, "K R L"]
    receivers: Receivers


def alternate(
    channels: Channels,
    start: Beams,
    snr_db: ArrayLike,
    weights: Float[Array, " K"],
    moves: tuple[bool, bool],
    steps: int,
) -> Beams:
    """The phases after so many rounds. `moves` says whether the RIS's and the analog ones do.

    For given receivers and precoder, the weighted MSE is quadratic in the phasors x. Bounded by a
    quadratic of curvature λ, it is least at exp(j arg(λ x + pull)), where −pull is its gradient. A
    λ that always bounds it adds only about 2 to an SINR in each round. So λ shrinks while the rate
    rises, and a round that would lower the rate is taken back.
    """
    amplitude = jnp.sqrt(from_db(snr_db) / len(weights))
    h = signal_model.with_antennas(signal_model.effective(channels, start, None)) * amplitude
    routes = start.routes
    if (few := shortlist(h, weights)) is not None:
        channels, routes, weights = for_users(channels, lambda x: x[few]), routes[few], weights[few]
        amplitude *= math.sqrt(len(h) / len(few))
    elif len(h) > 1 and not wmmse.is_overloaded(h):  # rounds never part users who are alike
        routes = jnp.where(are_apart(h, weights), routes, UNSERVED)
    serving = start._replace(routes=routes)
    found = rounds(channels, serving, amplitude, weights, moves, steps, _next_curvature)
    return found._replace(routes=start.routes)


def in_phase_with_direct(channels: Channels, beams: Beams) -> Beams:
    """With all RIS phases turned alike. Against a weak direct link, rounds do that very slowly."""
    direct = signal_model.effective(channels, beams._replace(panels_on=0 * beams.panels_on), None)
    bounced = signal_model.effective(channels, beams, None) - direct
    return beams._replace(panel_phases=beams.panel_phases + angle(jnp.sum(direct * bounced.conj())))


def _next_curvature(curvature: Array, gained: Array) -> Array:
    return jnp.clip(curvature * jnp.where(gained, 0.7, 4.0), 1e-3, 1e6)


@with_lanes_twin(wmmse_fast.alternate, wmmse_fast.alternates, static=3)
def rounds(
    channels: Channels,
    start: Beams,
    amplitude: Array,
    weights: Array,
    moves: tuple[bool, bool],
    steps: int,
    pace: Callable[[Array, Array], Array],
) -> Beams:
    ready, (chains, size) = signal_model.for_a_loop(channels), start.analog_phases.shape

    def channel(phasors: tuple[Array, Array]) -> Array:
        h = signal_model.end_to_end(ready, start.panel_phases, start.panels_on, phasors[0])
        analog = phasors[1] * start.subarrays_on[:, None] / math.sqrt(size)
        w = jnp.sum(h.reshape(-1, chains, size) * analog[None], axis=-1).reshape(*h.shape[:-1], -1)
        return signal_model.with_antennas(w * on_rows(start.routes != UNSERVED, w)) * amplitude

    def one_round(both: tuple[_State, Array], _: None) -> tuple[tuple[_State, Array], None]:
        (phasors, h, receivers), curvature = both
        precoder, error = wmmse.transmitter(h, receivers)
        wanted = product(error, adjoint(precoder)).reshape(h.shape)
        wanted = product(adjoint(receivers.filters), wanted)
        pulls = jax.vjp(channel, phasors)[1](wanted.conj())[0]
        phasors = tuple(  # type: ignore[assignment]
            _nearest(x, pull.conj(), curvature) if does else x
            for x, pull, does in zip(phasors, pulls, moves, strict=True)
        )
        h = channel(phasors)
        precoder = wmmse.at_full_power(wmmse.transmitter(h, receivers)[0], len(h))
        new = _State(phasors, h, wmmse.receivers(h, precoder, weights))
        gains = jnp.sum(weights * (new.receivers.nats - receivers.nats)) >= 0
        return (jax.tree.map(partial(jnp.where, gains), new, both[0]), pace(curvature, gains)), None

    h = channel(phasors := (phasor(start.panel_phases), phasor(start.analog_phases)))
    phasors = jax.tree.map(lambda x: x.astype(h.dtype), phasors)
    precoder = wmmse.first_precoder(h, weights)
    if wmmse.is_overloaded(h):  # it has to choose among the streams first
        precoder = wmmse.best_precoder(h, weights)
    first = _State(phasors, h, wmmse.receivers(h, precoder, weights))
    last = loops.scan(one_round, (first, jnp.ones((), h.real.dtype)), length=steps)[0][0]
    panels, analog = (
        angle(x) if does else old
        for x, old, does in zip(last.phasors, start[:2], moves, strict=True)
    )
    return start._replace(panel_phases=panels, analog_phases=analog)


def _nearest(x: Array, pull: Array, curvature: Array) -> Array:
    """exp(j arg(λ x + pull)), with λ in units of the pulls' root mean square."""
    pull = normalised(pull.ravel(), 0).reshape(x.shape) * math.sqrt(x.size) if x.size else pull
    aim = curvature * x + pull
    return jnp.where(is_tiny(power(aim)), x, normalised(aim[..., None], -1)[..., 0])
