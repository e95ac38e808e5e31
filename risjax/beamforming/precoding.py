"""Digital precoders, from the effective channel W [K, R, L] to F_D [L, K·S].

As in the paper, each column is fed with P/K, so the power limit is ‖F_D‖² ≤ K. A user with
several antennas gets one stream along its strongest eigenmode, or from "wmmse" and "joint" one
stream for each antenna.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax import limits
from risjax.beamforming.duality import least_power, max_min
from risjax.beamforming.eigenmodes import strongest_modes
from risjax.beamforming.power_limits import balanced, loads, within_each_limit
from risjax.beamforming.wmmse import wmmse
from risjax.channels.legs import Legs
from risjax.checks.arrays import concrete, conform, require_shape
from risjax.checks.values import refuse
from risjax.compute.algebra import adjoint, from_db, normalised, product
from risjax.compute.cpu import materialized
from risjax.compute.inverse import inverse_directions, regularised_inverse, unit_columns
from risjax.errors import InputError, require_range

_MOST_POWER = 1.01  # of the limit, for rounded entries and for finite differences
_ALIKE = "a user is not reached, or the users are too many or too alike for the RF chains"


def zero_forcing(effective: Complex[Array, "K L"]) -> Complex[Array, "L K"]:
    """Equation 27: the columns of W's pseudo-inverse, each of unit norm. W may be singular."""
    return inverse_directions(effective)


@materialized
def regularised(
    effective: Complex[Array, "K L"],
    snr_db: ArrayLike,
    *,
    priorities: Float[Array, " K"] | None = None,
) -> Complex[Array, "L K"]:
    """The MMSE precoder: the columns of (I + (P/K) Wᴴ Λ W)⁻¹ Wᴴ, each of unit norm.

    Λ holds the `priorities`, ones by default: how much each user is spared interference.
    """
    users = len(effective)
    strength = from_db(snr_db) / users * (jnp.ones(users) if priorities is None else priorities)
    return unit_columns(regularised_inverse(jnp.sqrt(strength)[:, None] * effective), effective)


def maximum_ratio(effective: Complex[Array, "K L"]) -> Complex[Array, "L K"]:
    """The columns of Wᴴ, each of unit norm."""
    return adjoint(normalised(effective, axis=1))


_ONE_STREAM: dict[str, Callable[[Array, ArrayLike], Array]] = {
    "zf": lambda rows, _: zero_forcing(rows),
    "mmse": regularised,
    "mrt": lambda rows, _: maximum_ratio(rows),
}
PRECODERS = *_ONE_STREAM, "wmmse", "max-min", "least-power"


class Precoding(struct.PyTreeNode):
    """A precoder by its name, with all that it is to keep to."""

    name: str = struct.field(pytree_node=False)
    stations: int = struct.field(pytree_node=False, default=1)
    """That cooperate, each with its share of the RF chains and of the power."""
    sinr_db: Any = None
    weights: Any = None

    def __call__(self, w: Complex[Array, "K R L"], snr_db: Any) -> Array:
        """After a built-in scheme has climbed on the sum rate, "joint" asks for WMMSE's aim."""
        if self.name in ("wmmse", "joint"):
            return wmmse(w, snr_db, self.weights, self.stations)
        precode = partial(self._one_stream_each, snr_db=snr_db)
        if self.name == "least-power" and self.stations > 1:  # which has no limit
            return balanced(precode, w, self.stations)[0]
        return within_each_limit(precode, w, self.stations)

    def _one_stream_each(self, w: Array, snr_db: Any) -> Array:
        rows, ones = strongest_modes(w), jnp.ones(len(w))
        if self.name in _ONE_STREAM:
            return _ONE_STREAM[self.name](rows, snr_db)
        h = rows * jnp.sqrt(from_db(snr_db) / len(rows))
        if self.name == "max-min":
            return max_min(h, ones if self.weights is None else jnp.asarray(self.weights))
        return least_power(h, from_db(self.sinr_db) * ones)


def require_precoding(precoding: Precoding, users: int, chains: int) -> None:
    require_range("stations", precoding.stations, 1, limits.STATIONS)
    if chains % precoding.stations:
        raise InputError(
            f"stations is {precoding.stations}, which does not divide the {chains} RF chains"
        )
    if precoding.name == "least-power" and precoding.sinr_db is None:
        raise InputError("sinr_db: the least power is that for some SINR; give it in dB")
    if np.shape(precoding.sinr_db) not in ((), (users,)):
        refuse("sinr_db", precoding.sinr_db, f"one number, or one for each of {users} users")


def require_reached(
    is_feasible: Any, what: str = "no power reaches sinr_db", why: str = _ALIKE
) -> None:
    """Under `jit`, the caller is left with a mask."""
    if (seen := concrete(is_feasible)) is not None and not seen.all():
        where = f" in drop {np.argmin(seen)}, and in {np.sum(~seen)} in all" * (seen.size > 1)
        raise InputError(f"{what}{where}: {why}; ask for less")


def joint_precoder(effective: Complex[Array, "K R L"], snr_db: ArrayLike, logits: Array) -> Array:
    """`regularised` with free priorities and powers, each a softmax of one row of `logits` [2, K].

    By uplink-downlink duality this family holds the best linear precoder under the total power
    limit, for every objective that grows with each user's rate. It has 2K unknowns in place of
    2LK, and keeps its nulls in place as the phases move.

    With R antennas, each of the K·R streams counts as a user behind a free combiner. What these add
    to the identity is in 2R further rows.
    """
    users, antennas, _ = effective.shape
    if antennas > 1:
        real, imag = logits[2:].T.reshape(users, antennas, 2, antennas).transpose(2, 0, 1, 3)
        combiners = normalised(jnp.eye(antennas)[None] + real + 1j * imag, axis=2)
        effective = product(combiners, effective)
    rows = jax.lax.collapse(effective, 0, 2)
    served = jnp.any(rows != 0, axis=1)
    logs = jax.nn.log_softmax(jnp.where(served[None], logits[:2], -1e9), axis=1)
    priorities, amplitudes = jnp.exp(jnp.maximum(logs[0], -30)), jnp.exp(logs[1] / 2)
    directions = regularised(rows, snr_db, priorities=len(rows) * priorities)
    return directions * (users**0.5 * amplitudes[None])


def first_logits(users: int, antennas: int = 1) -> Array:
    """Those with which `joint_precoder` is the MMSE precoder."""
    return jnp.zeros((2 if antennas == 1 else 2 + 2 * antennas, users * antennas))


def within_power(precoder: Any, users: int, stations: int = 1) -> Any:
    """A user's F_D must keep to ‖F_D‖² ≤ K, and each of B base stations to K/B of that.

    Where `jit` hides an excess, it is scaled down.
    """
    if (seen := concrete(precoder)) is None:
        excess = loads(precoder, stations).max() / users
        return precoder * jax.lax.rsqrt(jnp.where(excess > _MOST_POWER, excess, 1))
    if (excess := loads(seen, stations).max() / users) > _MOST_POWER:
        limit = "P, since ‖F_D‖² is over K" if stations == 1 else "of one base station, for K"
        raise InputError(
            f"precoder: sends {excess:.4g} times the power {limit} = {users}; "
            f"divide it by {excess**0.5:.4g}, and give the power by snr_db"
        )
    return precoder


def given_precoder(
    name: str, precoder: Any, legs: Legs, chains: int, stations: int = 1
) -> Complex[Array, "L S"]:
    """A user's F_D has one stream for each user, or one for each of their antennas."""
    _, users, antennas, _ = legs.direct.shape
    matrix = jnp.asarray(conform(name, precoder, Complex[Array, "L K"]))
    if matrix.shape != (chains, users * antennas):
        require_shape(name, matrix, "L K", {"L": chains, "K": users})
    return within_power(matrix, users, stations)
