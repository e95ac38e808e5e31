"""Alternating optimisation of the precoder and the phases, on the weighted MSE of `wmmse.py`."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from risjax.beamforming import wmmse
from risjax.beamforming.power_limits import gains_of
from risjax.beamforming.selection import are_apart, shortlist
from risjax.beamforming.signal_model import (
    Laid,
    Setup,
    by_chain,
    end_to_end,
    heard,
    incoming,
    laid_out,
    onward,
    settings_of,
)
from risjax.beamforming.wmmse import Receivers
from risjax.channels.legs import Legs
from risjax.channels.link import UNSERVED, Beams, with_phases_alone
from risjax.compute import loops
from risjax.compute.algebra import (
    angle,
    from_db,
    is_tiny,
    normalised,
    phasor,
    power,
    safe_divisor,
    safe_sqrt,
)
from risjax.compute.cpu import materialize
from risjax.compute.lanes import adjoint, in_lanes, times
from risjax.compute.split import Split
from risjax.radio.active import shares_of
from risjax.radio.surfaces import Surface


class Aim(NamedTuple):
    """The weighted sum rate that is to rise."""

    surface: Surface
    snr_db: Any
    weights: Float[Array, " K"]
    stations: int = 1


class _State(NamedTuple):
    phasors: tuple[Complex[Array, "J N"], Complex[Array, "L M"]]
    """Of the RIS elements, and of the analog phase shifters."""
    precoder: Complex[Array, "L S"]
    h: Complex[Array, "K R L"]
    receivers: Receivers


def alternate(
    legs: Legs, start: Beams, aim: Aim, moves: tuple[bool, bool], steps: int
) -> tuple[Beams, Float[Array, " steps"]]:
    """The phases after so many rounds, and the rates on the way. `moves` says whether the RIS's
    and the analog ones do.

    For given receivers and precoder, the weighted MSE is quadratic in the phasors x. Bounded by a
    quadratic of curvature λ, it is least at the allowed x nearest to λ x + pull, where -pull is its
    gradient. A λ that always bounds it adds only about 2 to an SINR in each round. So λ shrinks
    while the rate rises, and a round that would lower the rate is taken back.
    """
    weights, routes = aim.weights, start.routes
    h = _effective(legs, with_phases_alone(start)) * jnp.sqrt(from_db(aim.snr_db) / len(weights))
    if (few := shortlist(h, weights)) is not None:
        legs, routes, weights = legs.for_users(few), routes[few], weights[few]
    elif len(h) > 1 and not wmmse.is_overloaded(h):  # rounds never part users who are alike
        routes = jnp.where(are_apart(h, weights), routes, UNSERVED)
    serving = start._replace(routes=routes)
    found, nats = _rounds(legs, serving, aim._replace(weights=weights), moves, steps)
    return found._replace(routes=start.routes), nats / math.log(2)


def in_phase_with_direct(legs: Legs, beams: Beams) -> Beams:
    """With all RIS phases turned alike. Against a weak direct link, rounds do that very slowly."""
    direct = _effective(legs, beams._replace(panels_on=0 * beams.panels_on))
    bounced = _effective(legs, beams) - direct
    return beams._replace(panel_phases=beams.panel_phases + angle(jnp.sum(direct * bounced.conj())))


def _effective(legs: Legs, beams: Beams) -> Complex[Array, "K R L"]:
    return heard(laid_out(legs), Surface(), Setup.of(beams, Surface(), legs), 0.0)[0]


def _rounds(
    legs: Legs, start: Beams, aim: Aim, moves: tuple[bool, bool], steps: int
) -> tuple[Beams, Array]:
    (surface, snr_db, weights, stations), laid = aim, laid_out(legs, in_loop=True)
    is_active = surface.noise_power() is not None
    link: _Passive = (_Amplified if is_active else _Passive)(laid, start, surface, snr_db)

    def state(phasors: Any, precoder: Array, h: Array) -> _State:
        return _State(phasors, precoder, h, in_lanes(wmmse.receivers, h, precoder, weights))

    def precoded(old: _State, phasors: Any, prices: Any) -> tuple[_State, Any]:
        """An amplifier's gain follows the precoder, whose nulls must then follow that."""
        precoder, h = old.precoder, link.channel(phasors, old.precoder)
        for _ in range(1 + is_active):
            new, next_prices = in_lanes(wmmse.improved, h, old.receivers, prices)
            (phasors, h), precoder = link.following(phasors, h, precoder, new), new
        return state(phasors, precoder, h), next_prices

    def one_round(carry: tuple[_State, Any, Array], _: None) -> tuple[Any, Array]:
        old, prices, curvature = carry
        wanted = in_lanes(_wanted, old.h, old.receivers, prices)
        channel = partial(link.channel, precoder=old.precoder)
        pulls = jax.vjp(channel, old.phasors)[1](wanted.conj())[0]
        each = zip((link.nearest, _nearest), old.phasors, pulls, moves, strict=True)
        phasors = [step(x, pull.conj(), curvature) if does else x for step, x, pull, does in each]
        new, next_prices = precoded(old, tuple(phasors), prices)
        if is_active:  # the precoder's step alone may lose, which must not hold up the RIS
            old = precoded(old, old.phasors, prices)[0]
        gains = jnp.sum(weights * (new.receivers.nats - old.receivers.nats)) >= 0
        curvature = jnp.clip(curvature * jnp.where(gains, 0.7, 4.0), 1e-3, 1e6)
        kept = jax.tree.map(partial(jnp.where, gains), new, old)
        return (kept, next_prices, curvature), jnp.sum(weights * kept.receivers.nats)

    h = link.channel(phasors := (link.first(), phasor(start.analog_phases)), None)
    phasors, one = jax.tree.map(lambda x: x.astype(h.dtype), phasors), jnp.ones((), h.real.dtype)
    precoder = wmmse.first_precoder(h, weights)
    if wmmse.is_overloaded(h) or stations > 1:  # it has to choose among the streams first
        precoder = wmmse.best_precoder(h, weights, stations)
    phasors, h = link.following(phasors, h, None, precoder)
    first = state(phasors, precoder, h)
    prices = None if stations == 1 else one.repeat(stations)
    (last, _, _), nats = loops.scan(one_round, (first, prices, one), length=steps)
    found = start._replace(
        panel_phases=link.settings(last.phasors, last.precoder) if moves[0] else start.panel_phases,
        analog_phases=angle(last.phasors[1]) if moves[1] else start.analog_phases,
    )
    return found, jnp.append(jnp.sum(weights * first.receivers.nats), nats)


class _Passive:
    """How the channel h follows from the phasors of an ideal RIS and of the analog beams."""

    def __init__(self, laid: Laid, start: Beams, surface: Surface, snr_db: Any) -> None:
        self.laid, self.start, self.surface, self.snr_db = laid, start, surface, snr_db
        amplitudes = jnp.sqrt(from_db(snr_db) / laid.legs.users) * (start.routes != UNSERVED)
        self.scale = amplitudes[:, None, None]

    def first(self) -> Array:
        return phasor(with_phases_alone(self.start).panel_phases)

    def channel(self, phasors: Any, precoder: Array | None) -> Complex[Array, "K R L"]:
        h = end_to_end(self.laid, onward(self.laid, Surface(), phasors[0], self.start.panels_on))
        return by_chain(h, phasors[1][None], self.start.subarrays_on[None])[0] * self.scale

    def nearest(self, x: Array, pull: Array, curvature: Array) -> Array:
        return _nearest(x, pull, curvature)

    def following(self, phasors: Any, h: Array, old: Any, new: Array) -> tuple[Any, Array]:
        """The phasors and the channel, once the `old` precoder has become the `new` one."""
        return phasors, h

    def settings(self, phasors: Any, precoder: Array) -> Array:
        return angle(phasors[0])


class _Amplified(_Passive):
    """An active RIS has the amplitudes x that it sends in their place, within the limit ‖x‖ ≤ 1."""

    def first(self) -> Array:
        arriving = self._incoming((None, phasor(self.start.analog_phases)), None)
        settings = settings_of(self.surface, self.start.panel_phases, self.laid.legs)
        return shares_of(self.surface).of(self.surface.coefficients(settings, arriving), arriving)

    def channel(self, phasors: Any, precoder: Array | None) -> Complex[Array, "K R L"]:
        setup, beams = self._sending(phasors, precoder)
        setup = setup._replace(settings=jnp.stack([phasors[0].real, phasors[0].imag], axis=-1))
        return heard(self.laid, shares_of(self.surface), setup, self.snr_db, beams)[0] * self.scale

    def nearest(self, x: Array, pull: Array, curvature: Array) -> Array:
        """x + pull / λ, drawn back into each panel's ball. λ is in units of the pulls' norm."""
        aim = x + normalised(pull.ravel(), 0).reshape(x.shape) / curvature if x.size else x
        return aim * jax.lax.rsqrt(jnp.maximum(power(aim).sum(axis=1, keepdims=True), 1))

    def following(self, phasors: Any, h: Array, old: Any, new: Array) -> tuple[Any, Array]:
        """Each panel's gains are scaled alike, so that it sends what it sent."""
        before, after = (self._incoming(phasors, x) for x in (old, new))
        x = normalised(phasors[0] * safe_sqrt(after / safe_divisor(before)), 1)
        phasors = x * safe_sqrt(power(phasors[0]).sum(axis=1, keepdims=True)), phasors[1]
        return phasors, self.channel(phasors, new)

    def settings(self, phasors: Any, precoder: Array) -> Array:
        return shares_of(self.surface).as_settings(phasors[0], self._incoming(phasors, precoder))

    def _sending(self, phasors: Any, precoder: Array | None) -> tuple[Setup, Array | None]:
        setup = Setup.of(self.start, self.surface, self.laid.legs)
        beams = None if precoder is None else precoder[None] / math.sqrt(self.laid.legs.users)
        return setup._replace(analog_phases=angle(phasors[1])[None]), beams

    def _incoming(self, phasors: Any, precoder: Array | None) -> Any:
        setup, beams = self._sending(phasors, precoder)
        return incoming(self.laid.legs, self.surface, setup, self.snr_db, beams)


def _wanted(h: Array, given: Receivers, prices: Array | None) -> Array:
    """Minus the weighted MSE's gradient in the channel, once the precoder has followed."""
    gains = 1 if prices is None else gains_of(prices, h.shape[2])[None, None]
    precoder, error = wmmse.transmitter(h * gains, given)
    return wmmse.by_user(
        adjoint(given.filters), times(error, adjoint(precoder)).reshape(h.shape) * gains
    )


def _nearest(x: Array, pull: Array, curvature: Array) -> Array:
    """exp(j arg(λ x + pull)), with λ in units of the pulls' root mean square."""
    pull = normalised(pull.ravel(), 0).reshape(x.shape) if x.size else pull
    aim = materialize(Split.of(x) * curvature + Split.of(pull) * math.sqrt(x.size))
    unit = aim * jax.lax.rsqrt(safe_divisor(aim.power()))
    return Split.where(is_tiny(aim.power()), Split.of(x), unit).whole()
