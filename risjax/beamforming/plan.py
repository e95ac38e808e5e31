"""What an optimiser is asked for, and what it answers."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from risjax.beamforming.rated import RatedDrop, measured, sees_drop
from risjax.channels.link import Beams
from risjax.checks.user_functions import Own
from risjax.compute.algebra import decibels_of, is_tiny, safe_sqrt

EXACT = {"weakest": "max-min", "power": "least-power"}
"""The objectives whose best precoder for given phases is known."""


class Plan(NamedTuple):
    """The options of `optimize_beams` that shape its program."""

    objective: Any = "sum"
    precoder: Any = "zf"
    vary: str = "both"
    rounding: str = "aware"
    steps: int = 200
    algorithm: str = "ascent"
    optimizer: Own | None = None
    bounds: Own | None = None
    stations: int = 1
    stride: float = 0.5
    """In radians: the first step of Adam, which is the optimiser by default."""

    @property
    def sign(self) -> int:
        """Of the objective, so that more is better."""
        return -1 if self.objective == "power" else 1

    def value(self, drop: RatedDrop, weights: Any) -> Array:
        """The objective. The least power allows for even shares, and is endless if none is sent."""
        if self.objective != "power":
            return measured(self.objective, drop, weights)
        least = safe_sqrt(self.stations * drop.replace(_levels=None).station_powers.max())
        return jnp.where(is_tiny(least), jnp.inf, decibels_of(least))

    def reads_drop(self, users: int) -> bool:
        """Whether a function of the user's sees more than the rates."""
        return any(callable(x) and sees_drop(x, users) for x in (self.objective, self.bounds))

    def with_precoder(self, users: int, usual: str, *, is_bounded: bool, is_plain: bool) -> "Plan":
        """The best that suits it, if none is named. `is_plain` links have an exact max-min one."""
        is_open = self.precoder in (None, "joint")
        if self.objective == "power" and is_open:
            return self._replace(precoder=EXACT["power"])
        if self.precoder is None and (is_bounded or self.bounds or self.reads_drop(users)):
            return self._replace(precoder="free")
        if self.objective == "weakest" and is_open:
            return self._replace(precoder=EXACT["weakest"] if is_plain else "joint")
        return self._replace(precoder=self.precoder or usual)


class Wishes(NamedTuple):
    """The same for its numbers."""

    weights: Any = None
    sinr_db: Any = None
    levels: Any = None
    """For the `RatedDrop`."""


class Optimized(NamedTuple):
    """The best state that an optimiser met, of those that kept any bounds.

    If none did, `feasible` is false, and the beams and the rates are those of the start.

    Attributes:
        beams: The analog beams and RIS phases.
        precoder: [L, K] the digital precoder F_D, with ‖F_D‖² ≤ K. Each column gets the power P/K.
            With R streams for each user it is [L, K·R], user by user.
        rates: [K] the users' rates in bit/s/Hz, without weights.
        value: The objective, which for "power" is the least P/N₀ in dB; the precoder is for that
            power. Where the bounds are not met it is infinite. Under `jit` it is NaN if the
            gradient of your own function was, which is otherwise an error.
        start_value: The objective at the start, with the RIS phases rounded if there are
            `phase_bits`.
        history: [steps + 1] the objective at the start and after each step. A step that breaks
            a bound may pass the `value`. With `rounding="aware"`, as many more follow.
    """

    beams: Beams
    precoder: Complex[Array, "L S"]
    rates: Float[Array, " K"]
    value: Float[Array, ""]
    start_value: Float[Array, ""]
    history: Any = None

    @property
    def feasible(self) -> Bool[Array, "*batch"]:
        """Whether the SINRs and the bounds are met. Outside `jit`, it is an error if not."""
        return ~jnp.isinf(self.value)
