"""Plain float64 versions of the rate and the precoders, and random problems for them."""

import numpy as np

import risjax as rj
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


def open_space(**changes):
    """The scenario of Jiang, Cheng and Yu."""
    laws = {"direct_loss_db": (32.6, 36.7), "to_panel_loss_db": (30, 22)}
    return rj.StatisticalScenario(
        base_station=[100, -100, 0],
        panels=[[0, 0, 0]],
        user_box=[[5, -35, -20], [35, 35, -20]],
        from_panel_loss_db=(30, 22),
        rician_factors=(0, 10, 10),
        facing=[[1, 0]],
        **laws,
    ).replace(**changes)


def water_filling(h, power):
    gains = np.linalg.svd(h, compute_uv=False) ** 2
    for modes in range(len(gains), 0, -1):
        level = (power + (1 / gains[:modes]).sum()) / modes
        if level > 1 / gains[modes - 1]:
            return np.log2(level * gains[:modes]).sum()


def mimo_rates(h, precoders, noise=None):
    """For channels [K, R, L], precoders [K, L, S] with their power, and noise covariances."""
    found = []
    for k, own in enumerate(h):
        heard = [own @ f @ (own @ f).conj().T for f in precoders]
        total = sum(heard) + (np.eye(len(own)) if noise is None else noise[k])
        found.append(np.linalg.slogdet(total)[1] - np.linalg.slogdet(total - heard[k])[1])
    return np.array(found) / np.log(2)


def mimo_wmmse(h, power, iterations=1000):
    """Shi, Razaviyayn, Luo and He's own form, with a bisection for the multiplier."""
    v = h.conj().mT * np.sqrt(power) / np.linalg.norm(h)
    for _ in range(iterations):
        covariance = np.eye(h.shape[1]) + h @ (v @ v.conj().mT).sum(axis=0) @ h.conj().mT
        u = np.linalg.solve(covariance, h @ v)
        w = np.linalg.inv(np.eye(h.shape[1]) - u.conj().mT @ h @ v)
        values, vectors = np.linalg.eigh((h.conj().mT @ u @ w @ u.conj().mT @ h).sum(axis=0))
        wanted, low, high = vectors.conj().T @ h.conj().mT @ u @ w, 0, 1e3
        for _ in range(50):
            v = wanted / (values + (middle := (low + high) / 2))[:, None]
            low, high = (middle, high) if np.vdot(v, v).real > power else (low, middle)
        v = vectors @ v
    return mimo_rates(h, v).sum()


def least_powers(h, sinr, most=1e12):
    """The uplink's, by the plain fixed point. They add up to the downlink's, or pass `most`."""
    powers = np.zeros(len(h))
    for _ in range(100_000):
        spread = [
            np.eye(h.shape[1]) + (h.conj().T * powers * off) @ h for off in 1 - np.eye(len(h))
        ]
        gains = np.einsum("ka,ka->k", h, np.linalg.solve(spread, h.conj()[..., None])[..., 0]).real
        old, powers = powers, sinr / gains
        if np.allclose(old, powers, 1e-9, 0) or powers.sum() > most:
            return powers
    raise AssertionError("no fixed point")


def max_min_sinr(h, power):
    """By bisection. One linear solve tells whether the beams at hand reach an SINR."""
    powers, (users, chains) = np.full(len(h), power / len(h)), h.shape
    for _ in range(12):
        beams = unit(np.linalg.solve(np.eye(chains) + (h.conj().T * powers) @ h, h.conj().T), 0)
        gains, low, high = (abs(h @ beams) ** 2).T, 1e-15, 1e15
        own = np.diag(np.diag(gains))
        for _ in range(50):
            sinr = np.sqrt(low * high)
            needed = np.linalg.solve(own / sinr - (gains - own), np.ones(users))
            if needed.min() > 0 and needed.sum() <= power:
                low, powers = sinr, needed
            else:
                high = sinr
    return low
