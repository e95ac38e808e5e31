"""The public functions from channels and beams to rates in bit/s/Hz."""

import inspect
import math
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming.hardware import Response, passive
from risjax.beamforming.pilots import estimate_of
from risjax.beamforming.precoding import (
    PRECODERS,
    Precoding,
    given_precoder,
    require_precoding,
    require_reached,
    within_power,
)
from risjax.beamforming.rated import RatedDrop, Sent
from risjax.beamforming.signal_model import (
    Setup,
    coefficients_of,
    heard,
    laid_out,
    precoded,
)
from risjax.channels.draw import ChannelsOrBand, Opened, opened
from risjax.channels.features import require_surface
from risjax.channels.legs import Legs
from risjax.channels.link import Beams, OneDrop, require_fit
from risjax.checks.arrays import Key, Sinrs, Snr, Snrs, as_array, conform
from risjax.checks.calls import checked
from risjax.checks.combinations import require_modelled
from risjax.checks.parts import Part
from risjax.checks.user_functions import own_kinds
from risjax.checks.values import choice, refuse
from risjax.compute.batching import vmapped
from risjax.compute.programs import kernel
from risjax.errors import InputError, remark, require_choice
from risjax.radio.ris import Ris
from risjax.radio.rules import rule_of
from risjax.radio.surfaces import Surface, reflection_of, surface_kinds


def _precoder_name(name: str, value: Any) -> str:
    if (value := choice(name, value)) == "joint":
        raise InputError(
            f"{name}: 'joint' is found together with the phases, and cannot be built from them; "
            "give the `precoder` of the optimiser's result, or 'wmmse' for the highest sum rate"
        )
    require_choice(name, value, PRECODERS)
    return value


def _precoder(name: str, value: Any) -> Any:
    if isinstance(value, Part):
        refuse(
            name, value, "a name such as 'zf', or a matrix; give a Scheme to drop_rates or a sweep"
        )
    if isinstance(value, str):
        return _precoder_name(name, value)
    return jnp.asarray(conform(name, value, Complex[Array, "L K"]))


Precoder = Annotated[str | Complex[Array, "L S"], _precoder]
Symbols = Annotated[ArrayLike, rule_of("pilots")]


@checked(passive)
def user_rates(
    channels: ChannelsOrBand,
    beams: Beams,
    snr_db: Snrs,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
    sinr_db: Sinrs | None = None,
    stations: int = 1,
) -> Float[Array, "*snr K"]:
    """Each user's achievable rate, log₂(1 + SINR), summed over its streams.

    It works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. To differentiate with respect to
    `panels_on` or `subarrays_on`, give them as floats.

    Args:
        channels: The `Channels` of one drop, or a `Band`. For a band, the rate is the mean over the
            subcarriers, each with its own precoder.
        beams: The analog beams and RIS phases.
        snr_db: The transmit SNR P/N₀ in dB, as one number or an array.
        precoder: "zf", "mmse", "mrt", "wmmse", "max-min" or "least-power", which are built from
            these very channels with perfect CSI, or a matrix F_D [L, K] whose columns each get the
            power P/K. With S streams for each user it is [L, K·S]. ‖F_D‖² > K is refused, or under
            `jit` scaled down.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.
        sinr_db: For "least-power", the SINR in dB of all users or [K] of each. That precoder takes
            whatever power it needs, and sends nothing where none suffices.
        stations: The number of cooperating base stations, B, whose antennas stand side by side in
            equal groups. Each may send P/B.

    Returns:
        [..., K] in bit/s/Hz, after the axes of `snr_db`.
    """
    given = _opened(channels, beams, response)
    return _user_rates(given, beams, snr_db, *_read(given, beams, precoder, sinr_db, stations))


@checked(passive)
def sum_rate(
    channels: ChannelsOrBand,
    beams: Beams,
    snr_db: Snrs,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
    sinr_db: Sinrs | None = None,
    stations: int = 1,
) -> Float[Array, "*snr"]:
    """The sum of `user_rates`, which is differentiable in the phases.

    Through `draw_link`, gradients also reach positions.

    Args:
        channels: The `Channels` of one drop, or a `Band`. For a band, the rate is the mean over the
            subcarriers, each with its own precoder.
        beams: The analog beams and RIS phases.
        snr_db: The transmit SNR P/N₀ in dB, as one number or an array.
        precoder: "zf", "mmse", "mrt", "wmmse", "max-min" or "least-power", which are built from
            these very channels with perfect CSI, or a matrix F_D [L, K] whose columns each get the
            power P/K. With S streams for each user it is [L, K·S]. ‖F_D‖² > K is refused, or under
            `jit` scaled down.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.
        sinr_db: For "least-power", the SINR in dB of all users or [K] of each. That precoder takes
            whatever power it needs, and sends nothing where none suffices.
        stations: The number of cooperating base stations, B, whose antennas stand side by side in
            equal groups. Each may send P/B.

    Returns:
        The sum rate in bit/s/Hz, in the shape of `snr_db`.

    >>> one = np.ones((1, 1))  # antenna, user and element
    >>> channels = rj.Channels(direct=one, to_panel=one[None], from_panel=one[None])
    >>> def rate(phase):
    ...     beams = rj.Beams(phase * one, 0 * one, [True], [True], [1])
    ...     return rj.sum_rate(channels, beams, 0.0)
    >>> round(float(rate(0.0)), 3), bool(jax.grad(rate)(1.0) < 0)  # log₂(1 + 2²), at its peak
    (2.322, True)
    """
    given = _opened(channels, beams, response)
    precoding = _read(given, beams, precoder, sinr_db, stations)
    return _user_rates(given, beams, snr_db, *precoding).sum(axis=-1)


@checked(passive)
def rate_drop(
    channels: ChannelsOrBand,
    beams: Beams,
    snr_db: Snr,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
    sinr_db: Sinrs | None = None,
    stations: int = 1,
) -> RatedDrop:
    """Rate one drop in full, with its SINRs, its powers and its uplink.

    Args:
        channels: The `Channels` of one drop, or a `Band`.
        beams: The analog beams and RIS phases.
        snr_db: The transmit SNR P/N₀ in dB.
        precoder: "zf", "mmse", "mrt", "wmmse", "max-min" or "least-power", which are built from
            these very channels with perfect CSI, or a matrix F_D [L, K] whose columns each get the
            power P/K. With S streams for each user it is [L, K·S]. ‖F_D‖² > K is refused, or under
            `jit` scaled down.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.
        sinr_db: For "least-power", the SINR in dB of all users or [K] of each. That precoder takes
            whatever power it needs, and sends nothing where none suffices.
        stations: The number of cooperating base stations, B, whose antennas stand side by side in
            equal groups. Each may send P/B.

    Returns:
        A `RatedDrop`. SINRs that no power reaches are an error, or under `jit` a `power` of zero.

    >>> h = np.array([[1.0, 1.0]])  # one user and two antennas, without a RIS
    >>> channels = rj.Channels(h, np.zeros((0, 1, 2)), np.zeros((0, 1, 1)))
    >>> beams = rj.no_ris_beams(channels)
    >>> drop = rj.rate_drop(channels, beams, 0.0, precoder="least-power", sinr_db=10)
    >>> round(float(drop.sinr[0]), 2), round(float(drop.power), 2)
    (10.0, 5.0)
    """
    given = _opened(channels, beams, response)
    drop = _rated(given, beams, snr_db, *_read(given, beams, precoder, sinr_db, stations))
    if isinstance(precoder, str) and precoder == "least-power":
        require_reached(drop.power > 0)
    return drop


class _Known(Surface):
    """A user's reflection, worked out before the kernel, which so need not be traced each time."""

    found: Array

    def coefficients(self, settings: Array, incoming: Any) -> Array:
        return self.found


def _opened(channels: Any, beams: Beams, response: Surface | None) -> Opened:
    given = opened(channels, response)
    surface = given.surface
    require_fit(given.channels, beams)
    require_surface(Ris(surface), given.channels)
    is_simple = not any(map(surface._overrides, ("settings", "coefficients", "apply")))
    if own_kinds(surface) and is_simple and not surface_kinds(surface):
        phases = conform("beams.panel_phases", beams.panel_phases, Float[Array, "J N"])
        return given._replace(surface=_Known(reflection_of(surface, jnp.asarray(phases))))
    return given


def _read(
    given: Opened, beams: Beams, precoder: Any, sinr_db: Any, stations: int
) -> tuple[Precoding, Any]:
    """With the matrix, if there is one: `jit` traces that, and not a name."""
    users, name = np.size(beams.routes), precoder if isinstance(precoder, str) else ""
    precoding = _precoding(name, stations, sinr_db, users, len(beams.analog_phases))
    require_modelled([name, *surface_kinds(given.surface)] if name == "least-power" else ())
    return precoding, None if name else within_power(precoder, users, stations)


def _precoding(name: str, stations: int, sinr_db: Any, users: int, chains: int) -> Precoding:
    require_precoding(precoding := Precoding(name, stations, sinr_db), users, chains)
    if sinr_db is not None and name != "least-power":
        raise InputError("sinr_db: only the precoder 'least-power' aims at an SINR")
    return precoding


@kernel()
def _rated(
    given: Opened, beams: Beams, snr_db: Any, precoding: Precoding, matrix: Any
) -> RatedDrop:
    legs, surface = given.legs, given.surface
    setup, chains = Setup.of(beams, surface, legs), len(beams.analog_phases)
    if matrix is not None:
        matrix = given_precoder("precoder", matrix, legs, chains, precoding.stations)

    def on(legs: Legs) -> tuple[Array, Array]:
        def precode(w: Array) -> Array:
            return (precoding(w[0], snr_db) if matrix is None else matrix)[None]

        return precoded(laid_out(legs), surface, setup, snr_db, precode)

    precoders, rates = on(legs)
    if given.band:
        rates = given.band.each_subcarrier(lambda at, _: on(given.legs_at(at))[1]).mean(axis=0)
    sent = Sent.of(legs, surface, setup, precoders, snr_db)
    return RatedDrop(rates, snr_db, sent, 1.0, precoding.stations)


@kernel()
def _user_rates(
    given: Opened, beams: Beams, snr_db: Any, precoding: Precoding, matrix: Any
) -> Array:
    snr_db, rated = jnp.asarray(snr_db, float), inspect.unwrap(_rated)
    rates = vmapped(lambda x: rated(given, beams, x, precoding, matrix).rates, snr_db.ravel())
    return rates.reshape(*snr_db.shape, given.legs.users)


@checked(passive)
def surface_coefficients(
    channels: OneDrop,
    beams: Beams,
    snr_db: Snr,
    precoder: Annotated[ArrayLike, _precoder],
    response: Response,
) -> Array:
    """The reflection coefficients Φ that a surface has under these beams.

    Args:
        channels: The channels of one drop, such as `link.channels`.
        beams: The analog beams and the surface's settings, such as those of `optimize_beams`.
        snr_db: The transmit SNR P/N₀ in dB.
        precoder: F_D, on which an active surface's gain depends.
        response: The `Surface`.

    Returns:
        [J, N] for a passive or active surface, [J, 2, N] for the reflection and the transmission of
        a STAR surface, and [J, groups, G, G] for the blocks of a beyond-diagonal one.
    """
    if isinstance(precoder, str):
        refuse("precoder", precoder, "the matrix F_D, such as that of optimize_beams")
    given, precoder = _opened(channels, beams, response), within_power(precoder, len(beams.routes))
    return _coefficients(given, beams, snr_db, precoder)


@kernel()
def _coefficients(given: Opened, beams: Beams, snr_db: Any, precoder: Any) -> Array:
    legs, surface = given.legs, given.surface
    precoder = given_precoder("precoder", precoder, legs, len(beams.analog_phases))
    setup, shares = Setup.of(beams, surface, legs), precoder[None] / math.sqrt(legs.users)
    return surface._matrices(coefficients_of(legs, surface, setup, snr_db, shares))


@checked(passive)
def effective_channel(
    channels: OneDrop, beams: Beams, *, response: Response | None = None
) -> Complex[Array, "K *R L"]:
    """The effective channel W from each RF chain to each user (the paper's equation 10).

    Args:
        channels: The channels of one drop, such as `link.channels`.
        beams: The analog beams and RIS phases.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.

    Returns:
        [K, L] complex gains, or [K, R, L] for users with R antennas. An unserved user's are zero.
        An active surface has none, since its gain depends on the precoder.
    """
    return _effective(_opened(channels, beams, response), beams, None, 0.0, None)


@checked()
def estimate_channel(
    key: Key,
    channels: OneDrop,
    beams: Beams,
    snr_db: Snr,
    pilots: Symbols,
    *,
    response: Response | None = None,
) -> Complex[Array, "K *R L"]:
    """Estimate the `effective_channel` from noisy pilots, which gives imperfect CSI.

    Each sub-array in turn sends its pilots, so the error of an entry is CN(0, 1/(pilots · SNR)).

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        channels: The channels of one drop, such as `link.channels`.
        beams: The analog beams and RIS phases.
        snr_db: The transmit SNR P/N₀ in dB.
        pilots: The number of pilot symbols of each sub-array.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.

    Returns:
        [K, L] complex gains. Users and sub-arrays that are off stay at zero.
    """
    return _effective(_opened(channels, beams, response), beams, key, snr_db, pilots)


@kernel()
def _effective(given: Opened, beams: Beams, key: Any, snr_db: Any, pilots: Any) -> Array:
    legs, surface = given.legs, given.surface
    if surface.noise_power() is not None:
        raise InputError("an active surface's gain depends on the precoder; use user_rates")
    w = heard(laid_out(legs), surface, Setup.of(beams, surface, legs), snr_db)[0]
    w = w if pilots is None else estimate_of(key, w, beams, snr_db, pilots)
    return w if given.channels.mimo else w[:, 0]


def _any_effective(name: str, value: Any) -> Any:
    if np.ndim(as_array(name, value)) != 3:
        return conform(name, value, Complex[Array, "K L"])
    users, antennas, chains = np.shape(value := conform(name, value, Complex[Array, "K R L"]))
    if users > chains:
        remark(
            f"{name} was read as {users} users with {antennas} antennas each, for {chains} RF "
            "chains; for a batch of drops, use jax.vmap or map_rooms"
        )
    return value


@checked()
def digital_precoder(
    effective: Annotated[ArrayLike, _any_effective],
    snr_db: Snr,
    *,
    precoder: Annotated[str, _precoder_name] = "zf",
    sinr_db: Sinrs | None = None,
    stations: int = 1,
) -> Complex[Array, "L S"]:
    """Build the digital precoder F_D from the effective channel or an estimate of it.

    Args:
        effective: [K, L] the effective channel W, or [K, R, L] for users with R antennas.
        snr_db: The transmit SNR P/N₀ in dB.
        precoder: "zf" for zero-forcing, "mmse" for regularised zero-forcing, "mrt" for
            maximum-ratio transmission, "wmmse" for weighted MMSE, "max-min" for the highest equal
            SINRs, or "least-power".
        sinr_db: For "least-power", the SINR in dB of all users or [K] of each.
        stations: The number of cooperating base stations, B, whose RF chains stand side by side in
            equal groups. Each may send P/B.

    Returns:
        [L, K] to give to `sum_rate` as `precoder`, or for "wmmse" [L, K·R]. The first three have
        columns of unit norm, and the next two share out the same total power. "least-power" sends
        P‖F_D‖²/K. SINRs that no power reaches are an error, or under `jit` a precoder of zeros.
    """
    users, *_, chains = np.shape(effective)
    found = _precoded(_precoding(precoder, stations, sinr_db, users, chains), effective, snr_db)
    if precoder == "least-power":
        require_reached(found.any())
    return found


@kernel()
def _precoded(precoding: Precoding, w: Any, snr_db: Any) -> Array:
    return precoding(w[:, None] if w.ndim == 2 else w, snr_db)
