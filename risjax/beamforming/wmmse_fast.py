"""Twins of `wmmse.py` and `alternating.py` for a few single-antenna users, with the drops last."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from risjax.channels.link import UNSERVED, Beams, Channels
from risjax.compute import loops
from risjax.compute.algebra import angle, normalised, phasor, safe_divisor
from risjax.compute.batching import materialize
from risjax.compute.lanes import total
from risjax.compute.split import Split

_USERS, _FEEDS = 4, 2048  # users, and elements x antennas, since the twins unroll their sums


class _Receivers(NamedTuple):
    filters: Split
    targets: Array
    nats: Array


def iterates(h: Array, *_: Any) -> bool:
    return h.shape[1] == 1 and len(h) <= min(_USERS, h.shape[2]) and h.dtype == jnp.complex64


def alternates(channels: Channels, start: Beams, *others: Any) -> bool:
    is_small = channels.to_panel.ndim == 3 and 0 < channels.to_panel.size <= _FEEDS
    has_few = channels.direct.ndim == 2 and iterates(channels.direct[:, None, : len(start[1])])
    return is_small and has_few and others[2] == (True, False) and not jax.enable_x64.value


def iterate(h: Array, weights: Array, first: Array, restarts: Array, plan: np.ndarray) -> Array:
    given = h[:, 0], first.swapaxes(0, 1), restarts[0].swapaxes(0, 1)
    rows, start, other = materialize([*map(Split.of, given)])

    def step(state: tuple[Split, Split, Array], restart: Array) -> tuple[Any, None]:
        beams, best, most = state
        given = _receivers(rows, beams, weights)
        rate = total(weights * given.nats, 0)
        best = _where(rate >= (1 - 1e-6) * most, beams, best)
        following = _where(restart < 0, _at_full_power(_transmitter(rows, given)[0]), other)
        return (following, best, jnp.fmax(rate, most)), None

    return loops.scan(step, (start, start, 0 * weights[0]), plan)[0][1].whole().swapaxes(0, 1)


def alternate(
    channels: Channels,
    start: Beams,
    amplitude: Array,
    weights: Array,
    _: Any,
    steps: int,
    pace: Any,
) -> Beams:
    chains, size, lanes = start.analog_phases.shape
    analog = phasor(start.analog_phases) * (start.subarrays_on / math.sqrt(size))[:, None]

    def fed(x: Array) -> Array:
        return jnp.sum(x.reshape(len(x), chains, size, lanes) * analog[None], axis=2)

    served = ((start.routes != UNSERVED) * amplitude[None])[:, None]
    lit = jax.lax.collapse(channels.to_panel * start.panels_on[:, None, None], 0, 2)
    rows = jax.lax.collapse(channels.from_panel.swapaxes(0, 1), 1, 3)
    hops = served * fed(channels.direct), fed(lit), served * rows
    direct, feeds, onward = materialize(tuple(map(Split.of, hops)))

    def channel(x: Split) -> Split:
        return materialize(
            direct + total(materialize(onward * x[None])[:, :, None] * feeds[None], 1)
        )

    def one_round(both: Any, _: None) -> tuple[Any, None]:
        (x, h, receivers), curvature = both
        beams, error = _transmitter(h, receivers)
        wanted = total(_conj(error)[:, :, None] * beams[:, None], 0)
        wanted = materialize(wanted * receivers.filters[:, None])
        pull = _conj(total(total(wanted[:, None] * feeds[None], 2) * onward, 0))
        scale = jax.lax.rsqrt(safe_divisor(total(pull.power(), 0)) / len(x.real))
        aim = x * curvature[None] + pull * materialize(scale)[None]
        x = materialize(aim * materialize(jax.lax.rsqrt(aim.power())))
        h = channel(x)
        new = x, h, _receivers(h, _at_full_power(_transmitter(h, receivers)[0]), weights)
        gains = total(weights * (new[2].nats - receivers.nats), 0) >= 0
        return (_where(gains, new, both[0]), pace(curvature, gains)), None

    h = channel(x := Split.of(phasor(jax.lax.collapse(start.panel_phases, 0, 2))))
    first = (x, h, _receivers(h, _first(h, weights), weights)), jnp.ones(lanes, jnp.float32)
    x = loops.scan(one_round, first, length=steps)[0][0][0]
    return start._replace(panel_phases=angle(x.whole()).reshape(start.panel_phases.shape))


def _receivers(h: Split, beams: Split, weights: Array) -> _Receivers:
    """`beams` [K, L] is the precoder's transpose."""
    gains, eye = total(h[:, None] * beams[None], 2), _eye(users := len(weights))
    own, rest = total((gains * eye, gains.power() * (1 - eye) + eye), 1)
    sinr = materialize(own.power() / rest)
    filters = _conj(own) * (jnp.sqrt(weights / (1 + sinr)) / rest)
    found = (
        _to_norm(materialize(filters), users),
        jnp.sqrt(weights * (1 + sinr)),
        jnp.log1p(sinr),
    )
    return _Receivers(*materialize(found))


def _transmitter(h: Split, given: _Receivers) -> tuple[Split, Split]:
    """The transposes of the precoder and of the error. The rows [m, t] are not normalised."""
    users = len(given.targets)
    eye = jnp.broadcast_to(_eye(users), (users, *given.targets.shape))
    m, t = materialize(h * given.filters[:, None]), Split(eye, 0 * eye)
    for i in range(users - 1):
        overlaps = total(m * _conj(m)[i][None], 1) + total(t * _conj(t)[i][None], 1)
        later = (np.arange(users) > i).astype(np.float32)[:, None]
        shares = materialize(overlaps * (later / overlaps.real[i][None]))[:, None]
        m, t = materialize((m - shares * m[i][None], t - shares * t[i][None]))
    inverse_squares = materialize(1 / (total(m.power(), 1) + total(t.power(), 1)))
    t_c = materialize(t * inverse_squares[:, None] * given.targets[None])[:, :, None]
    return total(t_c * _conj(m)[:, None], 0), total(t_c * _conj(t)[:, None], 0)


def _first(h: Split, weights: Array) -> Split:
    ones = jnp.ones_like(weights)
    beams = _transmitter(h, _Receivers(Split(ones, 0 * ones), ones, ones))[0]
    return _at_full_power(Split.of(normalised(beams.whole(), axis=1)) * jnp.sqrt(weights)[:, None])


def _at_full_power(beams: Split) -> Split:
    flat = _to_norm(beams.map(lambda x: jax.lax.collapse(x, 0, 2)), len(beams.real))
    return flat.map(lambda x: x.reshape(beams.real.shape))


def _to_norm(z: Split, square: int) -> Split:
    """Its powers would underflow at a low SNR, so it is first brought near one."""
    z = materialize(z * (1 / safe_divisor(total(jnp.abs(z.real) + jnp.abs(z.imag), 0)))[None])
    return materialize(z * jax.lax.rsqrt(safe_divisor(total(z.power(), 0)) / square)[None])


def _conj(z: Split) -> Split:
    return Split(z.real, -z.imag)


def _eye(size: int) -> np.ndarray:
    return np.eye(size, dtype=np.float32)[..., None]


def _where(holds: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(holds, a.shape), a, b), new, old)
