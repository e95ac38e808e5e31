"""Alternating optimisation of the precoder and the phases, on the weighted MSE of `wmmse.py`."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming import wmmse
from risjax.beamforming.selection import are_apart, shortlist
from risjax.beamforming.signal_model import Setup, by_chain, end_to_end, heard, laid_out, onward
from risjax.beamforming.wmmse import Receivers
from risjax.channels.legs import Legs
from risjax.channels.link import UNSERVED, Beams
from risjax.compute import loops
from risjax.compute.algebra import (
    adjoint,
    angle,
    from_db,
    is_tiny,
    normalised,
    phasor,
    product,
    safe_divisor,
)
from risjax.compute.cpu import materialize
from risjax.compute.split import Split
from risjax.radio.surfaces import Surface


class _State(NamedTuple):
    phasors: tuple[Complex[Array, "J N"], Complex[Array, "L M"]]
    """Of the RIS elements, and of the analog phase shifters."""
    h: Complex[Array, "K R L"]
    receivers: Receivers


def alternate(
    legs: Legs,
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
    h = _effective(legs, start) * amplitude
    routes = start.routes
    if (few := shortlist(h, weights)) is not None:
        legs, routes, weights = legs.for_users(few), routes[few], weights[few]
        amplitude *= math.sqrt(len(h) / len(few))
    elif len(h) > 1 and not wmmse.is_overloaded(h):  # rounds never part users who are alike
        routes = jnp.where(are_apart(h, weights), routes, UNSERVED)
    serving = start._replace(routes=routes)
    found = _rounds(legs, serving, amplitude, weights, moves, steps)
    return found._replace(routes=start.routes)


def in_phase_with_direct(legs: Legs, beams: Beams) -> Beams:
    """With all RIS phases turned alike. Against a weak direct link, rounds do that very slowly."""
    direct = _effective(legs, beams._replace(panels_on=0 * beams.panels_on))
    bounced = _effective(legs, beams) - direct
    return beams._replace(panel_phases=beams.panel_phases + angle(jnp.sum(direct * bounced.conj())))


def _effective(legs: Legs, beams: Beams) -> Complex[Array, "K R L"]:
    return heard(laid_out(legs), Surface(), Setup.of(beams, Surface(), legs), 0.0)[0]


def _rounds(
    legs: Legs, start: Beams, amplitude: Array, weights: Array, moves: tuple[bool, bool], steps: int
) -> Beams:
    laid, scale = laid_out(legs, in_loop=True), amplitude * (start.routes != UNSERVED)

    def channel(phasors: tuple[Array, Array]) -> Array:
        h = end_to_end(laid, onward(laid, Surface(), phasors[0], start.panels_on))
        return by_chain(h, phasors[1][None], start.subarrays_on[None])[0] * scale[:, None, None]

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
        curvature = jnp.clip(curvature * jnp.where(gains, 0.7, 4.0), 1e-3, 1e6)
        return (jax.tree.map(partial(jnp.where, gains), new, both[0]), curvature), None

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
    pull = normalised(pull.ravel(), 0).reshape(x.shape) if x.size else pull
    aim = materialize(Split.of(x) * curvature + Split.of(pull) * math.sqrt(x.size))
    unit = aim * jax.lax.rsqrt(safe_divisor(aim.power()))
    return Split.where(is_tiny(aim.power()), Split.of(x), unit).whole()
