"""Plain float64 versions of the rate and the precoders, and random problems for them."""

import numpy as np

from risjax.channels.link import Beams, Channels


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_problem(seed, *, users=2, chains=2, size=3, panels=2, elements=4):
    rng, antennas = np.random.default_rng(seed), chains * size
    shapes = (users, antennas), (panels, elements, antennas), (panels, users, elements)
    phases = (
        rng.uniform(0, 2 * np.pi, (panels, elements)),
        rng.uniform(0, 2 * np.pi, (chains, size)),
    )
    on = np.ones(panels, bool), np.ones(chains, bool)
    return Channels(*(gaussian(rng, *s) for s in shapes)), Beams(*phases, *on, np.zeros(users, int))


def effective(channels, beams, response=np.ones_like):
    direct, to_panel, from_panel = (np.asarray(x, complex) for x in channels)
    phases, analog, panels_on, subarrays_on, routes = (np.asarray(x, float) for x in beams)
    reflection = panels_on[:, None] * response(phases % (2 * np.pi)) * np.exp(1j * phases)
    seen = direct + np.einsum("jkn,jn,jna->ka", from_panel, reflection, to_panel)
    weights = subarrays_on[:, None] * np.exp(1j * analog) / np.sqrt(analog.shape[1])
    return (
        np.einsum("klm,lm->kl", seen.reshape(-1, *analog.shape), weights) * (routes >= 0)[:, None]
    )


def unit(x, axis):
    norm = np.linalg.norm(x, axis=axis, keepdims=True)
    return x / np.where(norm > 0, norm, 1)


def zero_forcing(w):
    return unit(np.linalg.pinv(unit(w, 1), rcond=1e-4) * w.any(axis=1), 0)


def regularised(w, snr_db):
    gram = w @ w.conj().T + len(w) / 10 ** (snr_db / 10) * np.eye(len(w))
    return unit(w.conj().T @ np.linalg.inv(gram), 0)


def rates(w, precoder, snr_db):
    received = np.abs(w @ np.asarray(precoder, complex)) ** 2 * 10 ** (snr_db / 10) / len(w)
    signal = np.diag(received)
    return np.log2(1 + signal / (1 + (received - np.diag(signal)).sum(axis=1)))


def wmmse(w, snr_db, weights, iterations=300):
    """The weighted sum rate that the WMMSE iteration reaches from the regularised precoder."""
    users, chains = w.shape
    h, precoder = w * np.sqrt(10 ** (snr_db / 10) / users), regularised(w, snr_db)
    for _ in range(iterations):
        received = h @ precoder
        receivers = np.diag(received) / (1 + (np.abs(received) ** 2).sum(axis=1))
        trust = weights / (1 - (receivers.conj() * np.diag(received)).real)
        costs = trust * np.abs(receivers) ** 2
        matrix = (h.conj().T * costs) @ h + costs.sum() / users * np.eye(chains)
        precoder = np.linalg.solve(matrix, h.conj().T * (trust * receivers))
        precoder *= np.sqrt(users) / np.linalg.norm(precoder)
    return weights @ rates(w, precoder, snr_db)
