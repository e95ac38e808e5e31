"""The precoder of least power in batched NumPy, by the steps that risjax takes.

The drops are the last axis. It inverts the Gram matrix directly, which is the shorter way.
"""

import numpy as np

from benchmarks.baselines.numpy_wmmse import adjoint, inverse_of_one_plus, power, times


def least_power(h: np.ndarray, sinr: float) -> np.ndarray:
    """[L, K, B] from h [K, L, B]."""
    eye, h_h = np.eye(len(h), dtype=np.float32)[..., None], adjoint(h)
    gram = times(h, h_h)

    def beams_and_gains(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        roots = np.sqrt(powers)
        beams = times(h_h, roots[:, None] * inverse_of_one_plus(roots[:, None] * gram * roots))
        beams *= 1 / np.sqrt(power(beams).sum(axis=0))
        return beams, power(times(h, beams))

    def needed(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        alone = np.float32(sinr) / np.einsum("kkb->kb", gains)
        coupling = alone[:, None] * gains * (1 - eye)
        both = np.concatenate([eye - coupling, alone[:, None]], axis=1)
        for i in range(len(h)):
            row = both[i] * (1 / both[i, i])
            both -= both[:, i, None] * row
            both[i] = row
        return both[:, -1], alone + (coupling * powers).sum(axis=1)

    powers, is_last = np.float32(sinr) / power(h).sum(axis=1), False
    for _ in range(60):
        exact, more = needed(beams_and_gains(powers)[1].swapaxes(0, 1))
        old, powers = powers, np.where((exact >= 0).all(axis=0), exact, more)
        if is_last:
            break
        is_last = not (abs(powers - old) > 0.01 * powers).any()
    beams, gains = beams_and_gains(powers)
    return beams * np.sqrt(needed(gains)[0])
