"""The LMMSE estimate from y = d + Φ z + n, with one factorisation of the patterns Φ for all drops.

The direct channel d and the cascaded ones z are uncorrelated, and the noise has power 1. Pilots
less their mean do not see d, and fall apart into the singular modes of Φ less its mean. The mean
is then one more measurement, whose noise holds d.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax.checks.arrays import is_traced
from risjax.compute.algebra import matmul, power, safe_divisor

WEAKEST = 1e-4  # of the patterns' singular values, over the largest, that an estimate inverts


class Modes(NamedTuple):
    """Φ − its mean row = U diag(σ) Vᴴ, for T patterns of M = J·N elements."""

    u_adjoint: Complex[Array, "M T"]
    sigma: Float[Array, " M"]
    v: Complex[Array, "M M"]
    mean_row: Complex[Array, " M"]
    mean_mode: Complex[Array, " M"]
    """The mean row times V."""
    shares: Float[Array, "J M"]
    """How much of each mode lies on each RIS."""


def modes_of(patterns: Any, panels: int) -> Modes:
    """From Φ [T, M]: on the host in float64, unless the surface's numbers are traced."""
    xp: Any = jnp if is_traced(patterns) else np
    (count, elements), mean = patterns.shape, patterns.mean(axis=0)
    centred = xp.pad(patterns - mean[None], ((0, max(elements - count, 0)), (0, 0)))
    u, sigma, v_adjoint = xp.linalg.svd(centred, full_matrices=False)
    is_seen, v = sigma > WEAKEST * sigma.max(initial=1), v_adjoint.conj().T
    shares = (abs(v) ** 2).reshape(panels, elements // max(panels, 1), elements).sum(axis=1)
    mean_mode = xp.sum(mean[:, None] * v, axis=0)
    parts = (u[:count] * is_seen[None]).conj().T, sigma * is_seen, v, mean, mean_mode, shares
    return Modes(*(x.astype(np.complex64 if np.iscomplexobj(x) else np.float32) for x in parts))


def lmmse(
    modes: Modes, pilots: Complex[Array, "T A"], powers: Float[Array, " links"] | None
) -> Complex[Array, "unknowns A"]:
    """d and then z, whose entries have these mean `powers`: that of d, and one for each RIS.

    Without them, it takes the powers that the pilots show.
    """
    (count, antennas), sigma, mean = pilots.shape, modes.sigma, pilots.mean(axis=0)
    heard = matmul(modes.u_adjoint, pilots - mean[None])
    of_panels = _shown_by_panels(modes, heard) if powers is None else powers[1:]
    strongest = of_panels.max(initial=0)
    variance = strongest / (1 + strongest * sigma**2)
    found = (variance * sigma)[:, None] * heard

    surprise = mean - jnp.sum(modes.mean_mode[:, None] * found, axis=0)
    doubt = jnp.sum(power(modes.mean_mode) * variance) + 1 / count
    direct = _over_noise(power(surprise).mean(), doubt, antennas) if powers is None else powers[0]
    found += (variance * modes.mean_mode.conj() / (doubt + direct))[:, None] * surprise[None]

    weaker = jnp.repeat(_weaker(of_panels, sigma), len(sigma) // max(len(of_panels), 1))
    cascade = weaker[:, None] * matmul(modes.v, found)
    rest = mean - jnp.sum(modes.mean_row[:, None] * cascade, axis=0)
    return jnp.concatenate([rest[None] * (direct / (direct + 1 / count)), cascade])


def _weaker(powers: Float[Array, " J"], sigma: Array) -> Float[Array, " J"]:
    """All RISs were taken for the strongest. This is what the others' estimates shrink besides.

    It is exact for orthogonal patterns. Others would need a factorisation for each drop.
    """
    strongest = powers.max(initial=0)
    gains = sigma * (1 + strongest) / (1 + strongest * sigma**2)
    noise = jnp.sum(gains**2) / safe_divisor(jnp.sum((gains * sigma) ** 2))
    wiener = powers / safe_divisor(powers + noise)
    return wiener / safe_divisor(wiener.max(initial=0))


def _shown_by_panels(modes: Modes, heard: Complex[Array, "M A"]) -> Float[Array, " J"]:
    (panels, elements), antennas = modes.shares.shape, heard.shape[1]
    energy = power(matmul(modes.v, heard)).reshape(panels, elements // max(panels, 1), antennas)
    noise, gain = ((modes.shares * x[None]).sum(axis=1) for x in (modes.sigma > 0, modes.sigma**2))
    samples = jnp.maximum(noise * antennas, 1)
    return _over_noise(energy.sum(axis=1).mean(axis=1), noise, samples) / safe_divisor(gain)


def _over_noise(energy: Array, noise: Array, samples: Array | int) -> Array:
    """A signal's energy, so as to shrink as James and Stein do, and at least its own error."""
    return jnp.maximum(energy * samples / (samples - 0.5) - noise, noise / samples**0.5)
