"""Alternating optimisation with WMMSE in batched NumPy, for single-antenna users.

It takes the same steps as risjax, in complex64. Since it need not hold at any SNR, it inverts the
small Gram matrices directly, by an elimination that runs over the whole batch at once.
"""

from typing import NamedTuple

import numpy as np


class Drops(NamedTuple):
    """The channels hold √(P/K)."""

    direct: np.ndarray  # [B, K, A]
    to_panel: np.ndarray  # [B, N, A]
    from_panel: np.ndarray  # [B, K, N]
    phases: np.ndarray  # [B, N]


def in_batches(drops: Drops, size: int, rounds: int, iterations: int) -> np.ndarray:
    """[B] sum rates, in batches that stay in the cache."""
    parts = (Drops(*(x[i : i + size] for x in drops)) for i in range(0, len(drops.direct), size))
    return np.concatenate([sum_rates(part, rounds, iterations) for part in parts])


def sum_rates(drops: Drops, rounds: int, iterations: int) -> np.ndarray:
    """The small arrays have the drops as their last axis, along which NumPy's loops run."""
    direct, to_panel, from_panel, phases = drops
    feed_h, onward_h = np.ascontiguousarray(to_panel.conj().mT), from_panel.conj()

    def channel(x: np.ndarray) -> np.ndarray:
        rows = direct + (from_panel * x[:, None]) @ to_panel
        return np.ascontiguousarray(rows.transpose(1, 2, 0))

    h = channel(x := np.exp(1j * phases))
    state, curvature = (h, *receivers(h, first_precoder(h))), np.ones(len(x), np.float32)
    for _ in range(rounds):
        h, filters, targets, rate = state
        precoder, error = transmitter(h, filters, targets)
        wanted = filters.conj()[:, None] * times(error, adjoint(precoder))
        pull = (onward_h * (np.ascontiguousarray(wanted.transpose(2, 0, 1)) @ feed_h)).sum(axis=1)
        aim = (curvature * np.sqrt(power(pull).mean(axis=1)))[:, None] * x + pull
        moved = aim * (1 / np.sqrt(power(aim)))
        h = channel(moved)
        new = h, *receivers(h, at_full_power(transmitter(h, filters, targets)[0]))
        gains = new[-1] >= rate
        curvature = np.clip(curvature * np.where(gains, np.float32(0.7), np.float32(4)), 1e-3, 1e6)
        state = tuple(np.where(gains, a, b) for a, b in zip(new, state, strict=True))
        x[gains] = moved[gains]
    precoder = first_precoder(h := state[0])
    for _ in range(iterations):
        precoder = at_full_power(transmitter(h, *receivers(h, precoder)[:2])[0])
    return receivers(h, precoder)[2] / np.log(2)


def receivers(h: np.ndarray, precoder: np.ndarray) -> tuple[np.ndarray, ...]:
    own, heard = np.einsum("kkb->kb", gains := times(h, precoder)), power(gains)
    signal = power(own)
    rest = 1 + heard.sum(axis=1) - signal
    filters = own.conj() * (1 / np.sqrt(rest * (rest + signal)))
    filters *= np.sqrt(len(h) / power(filters).sum(axis=0))
    return filters, np.sqrt(1 + signal / rest), np.log1p(signal / rest).sum(axis=0)


def transmitter(h: np.ndarray, filters: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, ...]:
    m_h = adjoint(m := filters[:, None] * h)
    error = inverse_of_one_plus(times(m, m_h)) * targets[None]
    return times(m_h, error), error


def first_precoder(h: np.ndarray) -> np.ndarray:
    beams = times(adjoint(h), inverse_of_one_plus(times(h, adjoint(h))))
    return beams * (1 / np.sqrt(power(beams).sum(axis=0, keepdims=True)))


def inverse_of_one_plus(gram: np.ndarray) -> np.ndarray:
    """By Gauss and Jordan, which is several times as fast here as LAPACK's call for each drop."""
    eye = np.eye(len(gram), dtype=gram.dtype)[..., None]
    both = np.concatenate([gram + eye, np.broadcast_to(eye, gram.shape)], axis=1)
    for i in range(len(gram)):
        row = both[i] * (1 / both[i, i].real)
        both -= both[:, i, None] * row
        both[i] = row
    return both[:, len(gram) :]


def at_full_power(precoder: np.ndarray) -> np.ndarray:
    return precoder * np.sqrt(precoder.shape[1] / power(precoder).sum(axis=(0, 1)))


def times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[:, :, None] * b).sum(axis=1)


def adjoint(a: np.ndarray) -> np.ndarray:
    return a.conj().swapaxes(0, 1)


def power(z: np.ndarray) -> np.ndarray:
    return z.real**2 + z.imag**2


def cooperative_rates(h: np.ndarray, stations: int, iterations: int) -> np.ndarray:
    """[B] the sum rates of WMMSE on h [K, L, B], with a price on each base station's power."""

    def loads(precoder: np.ndarray) -> np.ndarray:
        return stations * power(precoder).reshape(stations, -1, h.shape[-1]).sum(axis=1)

    precoder, prices = first_precoder(h), np.ones((stations, h.shape[-1]), np.float32)
    spent = loads(precoder)
    for _ in range(iterations):
        given = receivers(h, precoder * np.sqrt(len(h) / spent.max(axis=0)))[:2]
        gains = np.repeat(1 / np.sqrt(prices), h.shape[1] // stations, axis=0)
        precoder = gains[:, None] * transmitter(h * gains, *given)[0]
        spent = loads(precoder)
        prices *= np.sqrt(spent / spent.mean(axis=0))
        prices = np.maximum(prices / prices.mean(axis=0), np.float32(1e-4))
    return receivers(h, precoder * np.sqrt(len(h) / spent.max(axis=0)))[2] / np.log(2)
