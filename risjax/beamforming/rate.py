"""The public functions from channels and beams to rates in bit/s/Hz."""

import math
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming.downlink import heard, incoming, precoded, require_beams
from risjax.beamforming.hardware import Response, passive
from risjax.beamforming.precoding import named, within_power
from risjax.beamforming.signal_model import Effective
from risjax.channels.active import ActiveSurface
from risjax.channels.features import require_surface
from risjax.channels.link import Beams, Channels
from risjax.channels.surfaces import General, reflection_of
from risjax.channels.wideband import Band, ChannelsOrBand, each_subcarrier, opened
from risjax.checks.arrays import Snr, Snrs, as_array, conform, require_shape
from risjax.checks.calls import checked
from risjax.checks.parts import Part
from risjax.checks.values import Name, choice, refuse
from risjax.compute.programs import program
from risjax.errors import InputError, require_choice
from risjax.settings import CHOICES


def _precoder(name: str, value: Any) -> Any:
    if isinstance(value, Part):
        refuse(
            name, value, "a name such as 'zf', or a matrix; give a Scheme to drop_rates or a sweep"
        )
    if not isinstance(value, str):
        return jnp.asarray(conform(name, value, Complex[Array, "L K"]))
    require_choice(name, value := choice(name, value), CHOICES["precoder"])
    return value


Precoder = Annotated[str | Complex[Array, "L S"], _precoder]


@checked(passive)
def user_rates(
    channels: ChannelsOrBand,
    beams: Beams,
    snr_db: Snrs,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
) -> Float[Array, "*snr K"]:
    """Each user's achievable rate, log₂(1 + SINR), summed over its streams.

    It works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. To differentiate with respect to
    `panels_on` or `subarrays_on`, give them as floats.

    Args:
        channels: The `Channels` of one drop, or a `Band`. For a band, the rate is the mean over the
            subcarriers, each with its own precoder.
        beams: The analog beams and RIS phases.
        snr_db: The transmit SNR P/N₀ in dB, as one number or an array.
        precoder: "zf", "mmse", "mrt" or "wmmse", which are built from these very channels with
            perfect CSI, or a matrix F_D [L, K] whose columns each get the power P/K. With S streams
            for each user it is [L, K·S]. ‖F_D‖² > K is refused, or under `jit` scaled down.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.

    Returns:
        [..., K] in bit/s/Hz, after the axes of `snr_db`.
    """
    channels, reflection = _opened(channels, beams, response)
    return _user_rates(channels, beams, reflection, snr_db, *_matrix_or_name(precoder, beams))


@checked(passive)
def sum_rate(
    channels: ChannelsOrBand,
    beams: Beams,
    snr_db: Snrs,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
) -> Float[Array, "*snr"]:
    """The sum of `user_rates`, which is differentiable in the phases.

    Through `draw_link`, gradients also reach positions.

    Args:
        channels: The `Channels` of one drop, or a `Band`. For a band, the rate is the mean over the
            subcarriers, each with its own precoder.
        beams: The analog beams and RIS phases.
        snr_db: The transmit SNR P/N₀ in dB, as one number or an array.
        precoder: "zf", "mmse", "mrt" or "wmmse", which are built from these very channels with
            perfect CSI, or a matrix F_D [L, K] whose columns each get the power P/K. With S streams
            for each user it is [L, K·S]. ‖F_D‖² > K is refused, or under `jit` scaled down.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.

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
    channels, reflection = _opened(channels, beams, response)
    return _user_rates(channels, beams, reflection, snr_db, *_matrix_or_name(precoder, beams)).sum(
        axis=-1
    )


def _opened(channels: Any, beams: Beams, response: Any) -> tuple[Any, Any]:
    """The reflection is worked out here, so that no compiled program holds it and goes stale."""
    channels, surface = opened(channels, response)
    if surface is None:
        return channels, None
    if isinstance(surface, General):
        return channels, surface
    phases = conform("beams.panel_phases", beams.panel_phases, Float[Array, "J N"])
    return channels, reflection_of(surface, jnp.asarray(phases))


def _matrix_or_name(precoder: Any, beams: Beams) -> tuple[Any, str]:
    """`jit` traces the one, and not the other."""
    if isinstance(precoder, str):
        return None, precoder
    return within_power(precoder, np.size(beams.routes)), ""


@program("name")
def _user_rates(
    channels: Channels | Band,
    beams: Beams,
    reflection: Any,
    snr_db: ArrayLike,
    matrix: Array | None,
    name: str,
) -> Array:
    if isinstance(channels, Band):
        band, rest = channels, (beams, reflection, snr_db, matrix, name)
        return each_subcarrier(band, lambda f, _: _user_rates(band.channels(f), *rest)).mean(axis=0)
    require_surface(reflection, channels)
    require_beams(channels, beams, reflection)
    if matrix is not None:
        _require_precoder(matrix, channels, beams)

    def rates(snr: Array) -> Array:
        precode = (lambda w: named(name)(w, snr)) if matrix is None else (lambda _: matrix)
        return precoded(channels, beams, reflection, snr, precode)[1]

    snr_db = jnp.asarray(snr_db, float)
    return jax.vmap(rates)(snr_db.ravel()).reshape(*snr_db.shape, len(beams.routes))


def _require_precoder(matrix: Any, channels: Channels, beams: Beams) -> None:
    """It has one stream for each user, or one for each of their antennas."""
    sizes = {"L": len(beams.analog_phases), "K": len(beams.routes)}
    if matrix.shape != (sizes["L"], math.prod(channels.direct.shape[:-1])):
        require_shape("precoder", matrix, "L K", sizes)


@checked(passive)
def surface_coefficients(
    channels: Channels,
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
    require_beams(channels, beams, response)
    _require_precoder(precoder, channels, beams)
    precoder = within_power(precoder, len(beams.routes))
    return _coefficients(channels, beams, snr_db, precoder, _opened(channels, beams, response)[1])


@program()
def _coefficients(
    channels: Channels, beams: Beams, snr_db: Any, precoder: Any, action: Any
) -> Array:
    if not isinstance(action, General):
        return action
    require_surface(action, channels)
    settings = action._settings(beams.panel_phases, channels)
    return action._coefficients(settings, incoming(channels, beams, action, snr_db, precoder))


@checked(passive)
def effective_channel(
    channels: Channels, beams: Beams, *, response: Response | None = None
) -> Effective:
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
    if isinstance(response, ActiveSurface):
        raise InputError("an active surface's gain depends on the precoder; use user_rates")
    return _effective(channels, beams, _opened(channels, beams, response)[1])


@program()
def _effective(channels: Channels, beams: Beams, action: Any) -> Array:
    require_surface(action, channels)
    require_beams(channels, beams, action)
    return heard(channels, beams, action, 0.0)


def _any_effective(name: str, value: Any) -> Any:
    return conform(
        name, value, Complex[Array, "K R L" if np.ndim(as_array(name, value)) == 3 else "K L"]
    )


@checked()
@program("precoder")
def digital_precoder(
    effective: Annotated[Effective, _any_effective], snr_db: Snr, *, precoder: Name = "zf"
) -> Complex[Array, "L S"]:
    """Build the digital precoder F_D from the effective channel or an estimate of it.

    Args:
        effective: [K, L] the effective channel W, or [K, R, L] for users with R antennas.
        snr_db: The transmit SNR P/N₀ in dB.
        precoder: "zf" for zero-forcing, "mmse" for regularised zero-forcing, "mrt" for
            maximum-ratio transmission, or "wmmse" for weighted MMSE.

    Returns:
        [L, K] with columns of unit norm, to give to `sum_rate` as `precoder`. That of "wmmse" is
        [L, K·R], and shares out the same total power.
    """
    require_choice("precoder", precoder, CHOICES["precoder"])
    return named(precoder)(effective, snr_db)
