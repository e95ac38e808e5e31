"""The public functions from channels and beams to rates in bit/s/Hz."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming.hardware import Response, passive
from risjax.beamforming.precoding import PRECODERS
from risjax.beamforming.signal_model import effective_of, rates_from
from risjax.channels.link import Beams, Channels
from risjax.channels.surfaces import reflection_of
from risjax.channels.wideband import Band, ChannelsOrBand, each_subcarrier, opened
from risjax.checks.arrays import Snr, Snrs, conform, require_shape
from risjax.checks.calls import checked
from risjax.checks.parts import Part
from risjax.checks.values import Name, choice, refuse
from risjax.compute.programs import program
from risjax.errors import require_choice


def _precoder(name: str, value: Any) -> Any:
    if isinstance(value, Part):
        refuse(name, value, "'zf', 'mmse' or a matrix; give a Scheme to drop_rates or a sweep")
    if not isinstance(value, str):
        return jnp.asarray(conform(name, value, Complex[Array, "L K"]))
    require_choice(name, value := choice(name, value), PRECODERS)
    return value


Precoder = Annotated[str | Complex[Array, "L K"], _precoder]


@checked(passive)
def user_rates(
    channels: ChannelsOrBand,
    beams: Beams,
    snr_db: Snrs,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
) -> Float[Array, "*snr K"]:
    """Each user's achievable rate, log₂(1 + SINR).

    It works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. To differentiate with respect to
    `panels_on` or `subarrays_on`, give them as floats.

    Args:
        channels: The `Channels` of one drop, or a `Band`. For a band, the rate is the mean over the
            subcarriers, each with its own precoder.
        beams: The analog beams and RIS phases.
        snr_db: The transmit SNR P/N₀ in dB, as one number or an array.
        precoder: "zf" or "mmse", which are built from these very channels with perfect CSI, or a
            matrix F_D [L, K] whose columns each get the power P/K.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.

    Returns:
        [..., K] in bit/s/Hz, after the axes of `snr_db`.
    """
    channels, reflection = _opened(channels, beams, response)
    return _user_rates(channels, beams, reflection, snr_db, *_matrix_or_name(precoder))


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
        precoder: "zf" or "mmse", which are built from these very channels with perfect CSI, or a
            matrix F_D [L, K] whose columns each get the power P/K.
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
    return _user_rates(channels, beams, reflection, snr_db, *_matrix_or_name(precoder)).sum(axis=-1)


def _opened(channels: Any, beams: Beams, response: Any) -> tuple[Any, Array | None]:
    """The reflection is worked out here, so that no compiled program holds it and goes stale."""
    channels, surface = opened(channels, response)
    if surface is None:
        return channels, None
    phases = conform("beams.panel_phases", beams.panel_phases, Float[Array, "J N"])
    return channels, reflection_of(surface, jnp.asarray(phases))


def _matrix_or_name(precoder: Any) -> tuple[Any, str]:
    """`jit` traces the one, and not the other."""
    return (None, precoder) if isinstance(precoder, str) else (precoder, "")


@program("name")
def _user_rates(
    channels: Channels | Band,
    beams: Beams,
    reflection: Array | None,
    snr_db: ArrayLike,
    matrix: Array | None,
    name: str,
) -> Array:
    if isinstance(channels, Band):
        band, rest = channels, (beams, reflection, snr_db, matrix, name)
        return each_subcarrier(band, lambda f, _: _user_rates(band.channels(f), *rest)).mean(axis=0)
    effective = effective_of(channels, beams, reflection)
    if matrix is not None:
        require_shape("precoder", matrix, "L K", dict(zip("KL", effective.shape, strict=True)))

    def rates(snr: Array) -> Array:
        precoder = PRECODERS[name](effective, snr) if matrix is None else matrix
        return rates_from(effective, precoder, snr)

    snr_db = jnp.asarray(snr_db, float)
    return jax.vmap(rates)(snr_db.ravel()).reshape(*snr_db.shape, len(effective))


@checked(passive)
def effective_channel(
    channels: Channels, beams: Beams, *, response: Response | None = None
) -> Complex[Array, "K L"]:
    """The effective channel W from each RF chain to each user (the paper's equation 10).

    Args:
        channels: The channels of one drop, such as `link.channels`.
        beams: The analog beams and RIS phases.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.

    Returns:
        [K, L] complex gains. An unserved user's row is zero.
    """
    return effective_of(channels, beams, _opened(channels, beams, response)[1])


@checked()
@program("precoder")
def digital_precoder(
    effective: Complex[Array, "K L"], snr_db: Snr, *, precoder: Name = "zf"
) -> Complex[Array, "L K"]:
    """Build the digital precoder F_D from the effective channel or an estimate of it.

    Args:
        effective: [K, L] the effective channel W.
        snr_db: The transmit SNR P/N₀ in dB.
        precoder: "zf" for zero-forcing, or "mmse" for regularised zero-forcing.

    Returns:
        [L, K] with columns of unit norm. Give it to `sum_rate` as `precoder`.
    """
    require_choice("precoder", precoder, PRECODERS)
    return PRECODERS[precoder](effective, snr_db)
