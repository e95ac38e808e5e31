"""From channels and beams to rates in bit/s/Hz (equations 10 to 12)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beams.precoding import regularised, zero_forcing
from risjax.channels.link import UNSERVED, Beams, Channels, require_fit
from risjax.checks.arrays import Snrs, as_array, conform, require_shape
from risjax.checks.calls import checked
from risjax.checks.values import choice, refuse
from risjax.compute.algebra import from_db, phasor, power
from risjax.compute.batching import stored
from risjax.errors import InputError, require_choice

Response = Callable[[Array], Array]
"""An element's amplitude as a function of its phase in [0, 2π), applied to whole arrays."""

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


@checked()
def user_rates(
    channels: Channels,
    beams: Beams,
    snr_db: Snrs,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
) -> Float[Array, "*snr K"]:
    """Each user's rate, at one SNR (P/N₀ in dB) or an array of them.

    `precoder` is "zf", "mmse", or a matrix F_D, whose columns are each fed with P/K as they are.
    `response` gives an element's amplitude from its phase; by default it is one.

    It works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. To differentiate with respect
    to `panels_on` or `subarrays_on`, give them as floats: they multiply amplitudes.
    """
    return _user_rates(channels, beams, snr_db, *_matrix_or_name(precoder), response)


@checked()
def sum_rate(
    channels: Channels,
    beams: Beams,
    snr_db: Snrs,
    *,
    precoder: Precoder = "zf",
    response: Response | None = None,
) -> Float[Array, "*snr"]:
    """The sum of `user_rates`.

    Through `draw_link`, gradients also reach positions. Blockage is a step, and has none.
    """
    return _user_rates(channels, beams, snr_db, *_matrix_or_name(precoder), response).sum(axis=-1)


def _matrix_or_name(precoder: Any) -> tuple[Any, str]:
    """`jit` traces the one, and not the other."""
    return (None, precoder) if isinstance(precoder, str) else (precoder, "")


@partial(jax.jit, static_argnames=("name", "response"))
def _user_rates(
    channels: Channels,
    beams: Beams,
    snr_db: ArrayLike,
    matrix: Array | None,
    name: str,
    response: Response | None,
) -> Array:
    effective = effective_channel(channels, beams, response=response)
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
    """Each user's rate from its SINR, when each column of the precoder is fed with P/K."""
    users = len(effective)
    amplitudes = stored(jnp.sum(effective[:, :, None] * precoder[None], axis=1))
    received = power(amplitudes * jnp.sqrt(from_db(snr_db) / users))
    interference = jnp.sum(received * (1 - jnp.eye(users)), axis=1)
    signal = jnp.sum(received * jnp.eye(users), axis=1)
    return jnp.log1p(signal / (1 + interference)) / math.log(2)


def effective_channel(
    channels: Channels, beams: Beams, *, response: Response | None = None
) -> Complex[Array, "K L"]:
    """W: from every RF chain to every user. An unserved user's row is zero."""
    require_fit(channels, beams)
    chains, size = beams.analog_phases.shape
    amplitude = beams.panels_on[:, None]
    if response is not None:
        amplitude = amplitude * _amplitudes(response, beams.panel_phases % (2 * jnp.pi))
    cos, sin = _cos_sin(beams.panel_phases)
    seen = stored(_end_to_end(channels, (amplitude * cos, amplitude * sin)))
    fed = _times(seen, _cos_sin(beams.analog_phases.reshape(1, -1)))
    real, imag = stored([x.reshape(-1, chains, size).sum(axis=-1) for x in fed])
    on = (beams.routes != UNSERVED)[:, None] * beams.subarrays_on[None] / math.sqrt(size)
    return jax.lax.complex(on * real, on * imag)


def end_to_end(channels: Channels, reflection: Complex[Array, "J N"]) -> Complex[Array, "K A"]:
    """From every antenna to every user, directly and through the panels."""
    return jax.lax.complex(*_end_to_end(channels, _parts(reflection)))


# The large arrays are worked on as real and imaginary parts, because complex arithmetic does not
# vectorise on a CPU, and neither does its gradient.
_Parts = tuple[Array, Array]


def _parts(z: Array) -> _Parts:
    return z.real, z.imag


def _times(a: _Parts, b: _Parts) -> _Parts:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@jax.custom_jvp
def _cos_sin(radians: Array) -> _Parts:
    return stored(_parts(phasor(radians)))


@_cos_sin.defjvp
def _cos_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Parts, _Parts]:
    cos, sin = _cos_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])


def _end_to_end(channels: Channels, reflection: _Parts) -> _Parts:
    users, antennas = channels.direct.shape
    onward = _times(_parts(channels.from_panel), (reflection[0][:, None], reflection[1][:, None]))
    a, b = (x.swapaxes(0, 1).reshape(users, -1) for x in onward)
    c, d = (x.reshape(-1, antennas) for x in _parts(channels.to_panel))
    dot = partial(jnp.matmul, precision="highest")
    real, imag = _parts(channels.direct)
    return real + dot(a, c) - dot(b, d), imag + dot(a, d) + dot(b, c)


def _amplitudes(response: Response, phases: Float[Array, "J N"]) -> Array:
    amplitudes = as_array("the result of response", response(phases))
    if amplitudes.dtype.kind == "c":
        raise InputError(
            "response gives complex numbers, but must give an element's real amplitude; "
            "its phase is the one in the beams"
        )
    if amplitudes.shape not in (phases.shape, (), phases.shape[1:], (len(phases), 1)):
        refuse("the result of response", amplitudes, "one amplitude for each phase")
    return jnp.broadcast_to(amplitudes, phases.shape)
