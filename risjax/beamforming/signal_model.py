"""From channels, beams and precoders to rates in bit/s/Hz (equations 10 to 12).

There are B base stations with L RF chains each, and K users with R antennas each. B and R may be
one. A base station shares its power P evenly among its seats, each of which holds one user.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Shaped

from risjax import limits
from risjax.channels.legs import Legs
from risjax.channels.link import UNSERVED, Beams
from risjax.checks.arrays import require_shape
from risjax.checks.user_functions import explaining
from risjax.checks.values import refuse
from risjax.compute import loops
from risjax.compute.algebra import adjoint, from_db, phasor, power, product, safe_divisor, safe_sqrt
from risjax.compute.batching import vmapped
from risjax.compute.cpu import materialize
from risjax.compute.split import Matrix, Split
from risjax.compute.whitening import whitening
from risjax.errors import InputError, require_range
from risjax.radio.surfaces import Surface

_AMPLIFIER_ROUNDS = 3


class Setup(NamedTuple):
    """All that is set before the digital precoders."""

    settings: Float[Array, "J N C"]
    panels_on: Shaped[Array, " J"]
    analog_phases: Float[Array, "B L M"]
    subarrays_on: Shaped[Array, "B L"]
    served: Bool[Array, " K"]

    @staticmethod
    def of(beams: Beams, surface: Surface, legs: Legs) -> "Setup":
        """From those of one base station."""
        phases, analog, panels_on, subarrays_on, routes = map(jnp.asarray, beams)
        settings = settings_of(surface, phases, legs)
        return Setup(settings, panels_on, analog[None], subarrays_on[None], routes != UNSERVED)


def settings_of(surface: Surface, phases: Array, legs: Legs) -> Float[Array, "J N C"]:
    """From `Beams.panel_phases`, which may hold the phases alone."""
    with explaining("surface"):
        usual = surface.settings(phases if phases.ndim == 2 else phases[..., 0], legs.streams)
    sizes = dict(zip("JN", phases.shape, strict=False))
    require_shape("the surface's settings", usual, "J N C", sizes)
    if phases.ndim == 2:
        return usual
    if not surface._takes(phases.shape[-1], usual.shape[-1]):
        raise InputError(
            f"beams.panel_phases has shape {list(phases.shape)}, which is not that of the "
            "surface's settings; give phases [J, N], or what optimize_beams found for that surface"
        )
    return phases


def panel_phases(settings: Float[Array, "J N C"]) -> Array:
    """The reverse: a passive RIS has no axis C."""
    return settings[..., 0] if settings.shape[-1] == 1 else settings


class Laid(NamedTuple):
    """Channels in the real arrays that their products want, with all panels' elements in a row."""

    legs: Legs
    rows: Split
    """`from_panel`"""
    feeds: Matrix | None
    """`to_panel` [B, J·N, A], unless it is a cascade."""
    between: Matrix | None = None
    """[B, J·N, J·N], if waves go over two panels."""


def laid_out(legs: Legs, *, in_loop: bool = False) -> Laid:
    """`in_loop`, it pays to copy them."""
    rows = materialize(Split.of(legs.from_panel))
    if legs.is_cascade:
        return Laid(legs, rows, None)
    feeds = Matrix.of(jax.lax.collapse(legs.to_panel, 1, 5), in_loop=in_loop)
    if legs.between is None:
        return Laid(legs, rows, feeds)
    between = jax.lax.collapse(jax.lax.collapse(legs.between.swapaxes(2, 3), 3), 1, 3)
    return Laid(legs, rows, feeds, Matrix.of(between, in_loop=in_loop))


def onward(laid: Laid, surface: Surface, coefficients: Array, on: Array) -> Split:
    """[B, J, K, R, N] h_k,j Φ_j, and over two panels Σᵢ h_k,i Φ_i D_i,j Φ_j besides."""

    def of_station(rows: Split) -> Split:
        with explaining("surface"):
            found = surface.apply(
                coefficients, jax.lax.complex(rows.real, rows.imag), laid.legs.behind
            )
        if found.shape != rows.real.shape:
            refuse("the result of the surface's apply", found, f"of shape {list(rows.real.shape)}")
        return Split.of(found) * on[:, None, None, None]

    rows = vmapped(of_station, laid.rows)
    if laid.between is None:
        return rows
    stations, panels, users, antennas, elements = rows.real.shape
    back = laid.between.after(_in_a_row(rows))
    back = back.map(lambda x: x.reshape(stations, users, antennas, panels, elements))
    return rows + vmapped(of_station, back.map(lambda x: jnp.moveaxis(x, 3, 1)))


def _in_a_row(rows: Split) -> Split:
    """[B, K·R, J·N]"""
    stations, panels, users, antennas, elements = rows.real.shape
    shape = stations, users * antennas, panels * elements
    return rows.map(lambda x: jnp.moveaxis(x, 1, 3).reshape(shape))


def end_to_end(laid: Laid, rows: Split) -> Split:
    """[B, K, R, A] h_k,0 + Σⱼ h_k,j Φ_j G_j, from the `onward` rows."""
    direct = laid.legs.direct
    if laid.feeds is None:
        hops = rows.whole(), laid.legs.to_panel
        return Split.of(direct + jnp.einsum("bjkrn,bjkrna->bkra", *hops, precision="highest"))
    bounced = laid.feeds.after(_in_a_row(rows))
    return materialize(Split.of(direct) + bounced.map(lambda x: x.reshape(direct.shape)))


def by_chain(h: Split, phasors: Array, on: Array) -> Complex[Array, "B X Y L"]:
    """h [B, X, Y, A] times F_A, which is block diagonal, with the `phasors` [B, L, M]."""
    stations, chains, size = phasors.shape
    fed = h * Split.of(phasors.reshape(stations, 1, 1, chains * size))
    w = fed.map(lambda x: x.reshape(*x.shape[:-1], chains, size).sum(axis=-1))
    return (w * (on[:, None, None] / math.sqrt(size))).whole()


def incoming(legs: Legs, surface: Surface, setup: Setup, snr_db: Any, beams: Any) -> Array | None:
    """[J, N] the power at each element of an amplifier, with its noise. Padding has none.

    `beams` [B, L, S] are the precoders with their shares of the power. Without them, all chains
    send alike.
    """
    if (noise := surface.noise_power()) is None:
        return None
    to_panel = Split.of(legs.to_panel[:, :, 0, 0])
    feeds = by_chain(to_panel, phasor(setup.analog_phases), setup.subarrays_on)
    if beams is None:
        chains = safe_divisor(jnp.sum(setup.subarrays_on != 0, axis=1))
        each = power(feeds).sum(axis=-1) / chains[:, None, None]
    else:
        each = power(product(feeds, beams[:, None])).sum(axis=-1)
    exists = legs.to_panel.any(axis=(0, 2, 3, 5)) | legs.from_panel.any(axis=(0, 2, 3))
    return from_db(snr_db) * each.sum(axis=0) + noise * exists


def coefficients_of(legs: Legs, surface: Surface, setup: Setup, snr_db: Any, beams: Any) -> Array:
    with explaining("surface"):
        return surface.coefficients(setup.settings, incoming(legs, surface, setup, snr_db, beams))


def effective(laid: Laid, rows: Split, setup: Setup) -> Complex[Array, "B K R L"]:
    """Equation 10: W = (h_k,0 + Σⱼ h_k,j Φ_j G_j) F_A. An unserved user's is zero."""
    phasors = phasor(setup.analog_phases, once=True)
    w = by_chain(end_to_end(laid, rows), phasors, setup.subarrays_on)
    return jnp.where(setup.served[None, :, None, None], w, 0)


def heard(
    laid: Laid, surface: Surface, setup: Setup, snr_db: Any, beams: Any = None, owner: Any = None
) -> Complex[Array, "B K R L"]:
    """W in white noise of unit power: an amplifier's noise is whitened with it."""
    coefficients = coefficients_of(laid.legs, surface, setup, snr_db, beams)
    rows = onward(laid, surface, coefficients, setup.panels_on)
    w = effective(laid, rows, setup)
    if (noise := surface.noise_power()) is None:
        return w
    amplified = jnp.moveaxis(rows.whole(), 1, 3) * jnp.sqrt(noise)  # [B, K, R, J, N]
    users = np.arange(laid.legs.users)
    serving = 0 if owner is None else owner.reshape(len(users), len(w), -1).any(axis=2).argmax(1)
    whitener = jax.vmap(whitening)(jax.lax.collapse(amplified[serving, users], 2)).matrix
    return product(whitener[None], w)


def own_streams(h: Complex[Array, "B K R L"], precoders: Array, owner: Any) -> Array:
    """Z = T H F [K, R, S], a user's own streams, where T whitens the noise and the others'.

    `owner` [K, B·seats] tells who has which seat. By default user k has seat k of one base station.
    """
    stations, users, antennas, chains = h.shape
    owner = np.eye(users, dtype=bool) if owner is None else owner
    streams = precoders.shape[-1]
    require_range("the number of streams (users x their antennas)", streams, 1, limits.STREAMS)
    gains = product(h.reshape(stations, -1, chains), precoders)
    gains = gains.swapaxes(0, 1).reshape(users, antennas, owner.shape[1], -1)
    is_own = owner[:, None, :, None]
    others = jnp.where(is_own, 0, gains).reshape(users, antennas, -1)
    whitener = jax.vmap(whitening)(others).matrix
    return product(whitener, jnp.where(is_own, gains, 0).sum(axis=2))


def rates(w: Complex[Array, "B K R L"], precoders: Array, snr_db: Any, owner: Any = None) -> Array:
    """[K] equations 11 and 12: log₂ det(I + Zᴴ Z), which for one stream is log₂(1 + SINR)."""
    h = w * jnp.sqrt(from_db(snr_db) / _seats(w, owner))
    return jax.vmap(whitening)(adjoint(own_streams(h, precoders, owner))).log_det / math.log(2)


def precoded(
    laid: Laid,
    surface: Surface,
    setup: Setup,
    snr_db: Any,
    precode: Callable[[Array], Array],
    owner: Any = None,
) -> tuple[Complex[Array, "B L S"], Float[Array, " K"]]:
    """The precoders F_D = `precode(W)`, and the users' rates.

    An amplifier's gain depends on the precoders, and they on the gain, so they take a few turns.
    The gain is set last, so that the surface keeps to its power exactly.
    """

    def turn(w: Array, _: None) -> tuple[Array, Array]:
        precoders = precode(w)
        beams = precoders / math.sqrt(_seats(w, owner))
        return heard(laid, surface, setup, snr_db, beams, owner), precoders

    w = heard(laid, surface, setup, snr_db, None, owner)
    if surface.noise_power() is None:
        precoders = precode(w)
    else:
        w, each = loops.scan(turn, w, length=_AMPLIFIER_ROUNDS)
        precoders = each[-1]
    return precoders, rates(w, precoders, snr_db, owner)


def uplink(w: Complex[Array, "K R L"], powers: Float[Array, " K"], *, cancels: bool) -> Array:
    """[K] the rates over the same channel, with a linear MMSE receiver. One that `cancels` takes
    each user's signal out once it is decoded, in the users' order."""
    users, antennas, chains = w.shape
    sent = jnp.moveaxis(w * safe_sqrt(powers / antennas)[:, None, None], 2, 0)
    disturbs = np.triu(np.ones((users, users), bool), 1) if cancels else ~np.eye(users, dtype=bool)

    def nats(own: Array, others: Array) -> Array:
        whitener = whitening((sent * others[None, :, None]).reshape(chains, -1)).matrix
        return whitening(adjoint(product(whitener, own))).log_det

    return jax.vmap(nats, (1, 0))(sent, jnp.asarray(disturbs)) / math.log(2)


def shannon_rate(snr: Array) -> Array:
    """log₂(1 + SNR), for what forms no channel."""
    return jnp.log1p(snr) / math.log(2)


def _seats(w: Array, owner: Any) -> int:
    return w.shape[1] if owner is None else owner.shape[1] // len(w)
