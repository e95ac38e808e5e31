"""The set-up of Jiang, Cheng and Yu, "Learning to Reflect and to Beamform for Intelligent
Reflecting Surface with Implicit Channel Estimation", with perfect CSI."""

import jax
import numpy as np
import tyro

import risjax as rj

STATION, SNR_DB, RICIAN = np.array([100.0, -100, 0]), 105.0, 10  # the RIS is at the origin
ANTENNAS = np.arange(8)[:, None] * [1, 0, 0]  # in half wavelengths
ELEMENTS = np.indices((1, 10, 10)).reshape(3, -1).T


def main(drops: int = 1000, steps: int = 400, seed: int = 0) -> None:
    """They report 2.79 bit/s/Hz with random phases, and 5.45 by block coordinate descent."""
    channels, key = draw(np.random.default_rng(seed), drops), jax.random.key(seed)

    def with_random_phases(drop: tuple[jax.Array, rj.Channels]) -> jax.Array:
        start = rj.random_beams(*drop)
        return rj.optimize_beams(drop[1], start, SNR_DB, precoder="joint", vary="none").value

    random = rj.map_rooms(with_random_phases, (jax.random.split(key, drops), channels))
    best = rj.optimize_channels(key, channels, SNR_DB, precoder="joint", steps=steps).value
    for label, rates in {"Random phases": random, "Optimised": best}.items():
        print(f"{label:14}{rates.mean():.2f} ± {1.96 * rates.std(ddof=1) / drops**0.5:.2f}")


def draw(rng: np.random.Generator, drops: int) -> rj.Channels:
    def rayleigh(*shape: int) -> np.ndarray:
        return rng.normal(size=(drops, *shape, 2)) @ [1, 1j] / 2**0.5

    def rician(line: np.ndarray) -> np.ndarray:
        return (RICIAN**0.5 * line + rayleigh(*line.shape[1:])) / (RICIAN + 1) ** 0.5

    users = rng.uniform([5, -35, -20], [35, 35, -20], (drops, 3, 3))
    direct = amplitude(32.6, 36.7, users - STATION) * rayleigh(3, len(ANTENNAS))
    line = np.outer(response(ELEMENTS, STATION), response(ANTENNAS, -STATION))
    to_panel = amplitude(30, 22, STATION) * rician(line[None])
    from_panel = amplitude(30, 22, users) * rician(response(ELEMENTS, users))
    return rj.Channels(direct, to_panel[:, None], from_panel[:, None])


def amplitude(at_one_metre_db: float, db_a_decade: float, link: np.ndarray) -> np.ndarray:
    metres = np.linalg.norm(link, axis=-1, keepdims=True)
    return 10 ** (-(at_one_metre_db + db_a_decade * np.log10(metres)) / 20)


def response(places: np.ndarray, towards: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.pi * towards @ places.T / np.linalg.norm(towards, axis=-1, keepdims=True))


if __name__ == "__main__":
    tyro.cli(main)
