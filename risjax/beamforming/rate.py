"""From channels and beams to rates in bit/s/Hz (equations 10 to 12)."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming.hardware import Response, element_amplitudes, passive
from risjax.beamforming.precoding import regularised, zero_forcing
from risjax.channels.link import UNSERVED, Beams, Channels, require_fit
from risjax.channels.wideband import Band, ChannelsOrBand, each_subcarrier
from risjax.checks.arrays import Snr, Snrs, conform, require_shape
from risjax.checks.calls import checked
from risjax.checks.values import Name, choice
from risjax.compute.algebra import from_db, power, small_product
from risjax.compute.batching import materialize, materialized
from risjax.compute.programs import program
from risjax.compute.split import Matrix, Split, exp_j
from risjax.errors import require_choice

PRECODERS: dict[str, Callable[[Array, ArrayLike], Array]] = {
    "zf": lambda effective, _: zero_forcing(effective),
    "mmse": regularised,
}


def _precoder(name: str, value: Any) -> Any:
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
    """Each user's rate, at one SNR (P/N₀ in dB) or an array of them.

    `precoder` is "zf", "mmse", or a matrix F_D, whose columns are each fed with P/K as they are.
    A name builds it from these very channels, as if they were known; see `estimate_channel`.
    `response` gives an element's amplitude from its phase; by default it is one.

    For a `Band` it is the mean over the subcarriers, each with its own precoder.

    It works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. To differentiate with respect
    to `panels_on` or `subarrays_on`, give them as floats: they multiply amplitudes.
    """
    amplitudes = element_amplitudes(beams, response)
    return _user_rates(channels, beams, amplitudes, snr_db, *_matrix_or_name(precoder))


@checked(passive)
def sum_rate(
    channels: ChannelsOrBand,
    beams: Beams,
    snr_db: Snrs,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
) -> Float[Array, "*snr"]:
    """The sum of `user_rates`.

    Through `draw_link`, gradients also reach positions. Blockage is a step, and has none.

    >>> one = np.ones((1, 1))  # antenna, user and element
    >>> channels = rj.Channels(direct=one, to_panel=one[None], from_panel=one[None])
    >>> def rate(phase):
    ...     beams = rj.Beams(phase * one, 0 * one, [True], [True], [1])
    ...     return rj.sum_rate(channels, beams, 0.0)
    >>> round(float(rate(0.0)), 3), bool(jax.grad(rate)(1.0) < 0)  # log₂(1 + 2²), at its peak
    (2.322, True)
    """
    amplitudes = element_amplitudes(beams, response)
    return _user_rates(channels, beams, amplitudes, snr_db, *_matrix_or_name(precoder)).sum(axis=-1)


def _matrix_or_name(precoder: Any) -> tuple[Any, str]:
    """`jit` traces the one, and not the other."""
    return (None, precoder) if isinstance(precoder, str) else (precoder, "")


@program("name")
def _user_rates(
    channels: Channels | Band,
    beams: Beams,
    amplitudes: Array | None,
    snr_db: ArrayLike,
    matrix: Array | None,
    name: str,
) -> Array:
    if isinstance(band := channels, Band):
        rest = beams, amplitudes, snr_db, matrix, name
        return each_subcarrier(band, lambda f, _: _user_rates(band.channels(f), *rest)).mean(axis=0)
    effective = effective_of(channels, beams, amplitudes)
    if matrix is not None:
        require_shape("precoder", matrix, "L K", dict(zip("KL", effective.shape, strict=True)))

    def rates(snr: Array) -> Array:
        precoder = PRECODERS[name](effective, snr) if matrix is None else matrix
        return rates_from(effective, precoder, snr)

    snr_db = jnp.asarray(snr_db, float)
    return jax.vmap(rates)(snr_db.ravel()).reshape(*snr_db.shape, len(effective))


def rates_from(
    effective: Complex[Array, "K L"], precoder: Complex[Array, "L K"], snr_db: ArrayLike
) -> Float[Array, " K"]:
    """Equations 11 and 12: log₂(1 + SINR), when each column of F_D is fed with P/K."""
    users = len(effective)
    received = power(small_product(effective, precoder) * jnp.sqrt(from_db(snr_db) / users))
    interference = jnp.sum(received * (1 - jnp.eye(users)), axis=1)
    signal = jnp.sum(received * jnp.eye(users), axis=1)
    return jnp.log1p(signal / (1 + interference)) / math.log(2)


class Cascade(NamedTuple):
    """`Channels` as their products need them, with the E elements of all panels in a row."""

    direct: Split
    """[K, A]"""
    to_panel: Matrix
    from_panel: Split
    """[K, E]"""

    @staticmethod
    def of(channels: Channels, *, in_loop: bool = False) -> "Cascade":
        users, antennas = channels.direct.shape
        to_panel = Matrix.of(channels.to_panel.reshape(-1, antennas), in_loop=in_loop)
        from_panel = channels.from_panel.swapaxes(0, 1).reshape(users, -1)
        return Cascade(Split.of(channels.direct), to_panel, materialize(Split.of(from_panel)))

    @materialized
    def end_to_end(self, reflection: Split) -> Split:
        """[K, A] h_k,0 + Σⱼ h_k,j Σ_j G_j, for the diagonals [J, N] of the Σ_j."""
        return self.direct + self.to_panel.after(
            self.from_panel.each_row(reflection.map(jnp.ravel))
        )

    def effective(self, beams: Beams, amplitudes: Array | None) -> Complex[Array, "K L"]:
        """Equation 10: w_k = (h_k,0 + Σⱼ h_k,j Σ_j G_j) F_A. An unserved user's row is zero."""
        chains, size = beams.analog_phases.shape
        amplitude = beams.panels_on[:, None]
        if amplitudes is not None:
            amplitude = amplitude * amplitudes
        seen = self.end_to_end(exp_j(beams.panel_phases) * amplitude)
        fed = seen.each_row(exp_j(beams.analog_phases.ravel()))
        by_chain = fed.map(lambda x: x.reshape(-1, chains, size).sum(-1))  # F_A is block diagonal
        on = (beams.routes != UNSERVED)[:, None] * beams.subarrays_on[None] / math.sqrt(size)
        return (by_chain * on).whole()


@checked(passive)
def effective_channel(
    channels: Channels, beams: Beams, *, response: Response | None = None
) -> Complex[Array, "K L"]:
    """Equation 10: W, from each sub-array's RF chain to each user. An unserved user's row is 0."""
    return effective_of(channels, beams, element_amplitudes(beams, response))


@checked()
@program("precoder")
def digital_precoder(
    effective: Complex[Array, "K L"], snr_db: Snr, *, precoder: Name = "zf"
) -> Complex[Array, "L K"]:
    """F_D by "zf" or "mmse", from W or an estimate of it. Give it to `sum_rate` as `precoder`."""
    require_choice("precoder", precoder, PRECODERS)
    return PRECODERS[precoder](effective, snr_db)


@program()
def effective_of(
    channels: Channels, beams: Beams, amplitudes: Array | None = None
) -> Complex[Array, "K L"]:
    require_fit(channels, beams)
    return Cascade.of(channels).effective(beams, amplitudes)
