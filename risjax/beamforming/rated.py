"""A drop once it is rated, which is what an objective or a metric sees."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming import signal_model
from risjax.beamforming.signal_model import Setup, effective, laid_out, onward
from risjax.channels.legs import Legs
from risjax.checks import values
from risjax.checks.arrays import Snrs, as_array, conform
from risjax.checks.calls import checked
from risjax.checks.combinations import require_modelled
from risjax.checks.user_functions import Own
from risjax.checks.values import Name
from risjax.compute.algebra import decibels_of, from_db, phasor, power, product, safe_sqrt
from risjax.errors import InputError, require_choice
from risjax.names import METRICS
from risjax.radio.surfaces import Surface, surface_kinds


class Sent(NamedTuple):
    """At the carrier."""

    legs: Legs
    surface: Surface
    setup: Setup
    streams: Complex[Array, "B L S"]
    """The precoders with their power, user by user."""

    @staticmethod
    def of(
        legs: Legs, surface: Surface, setup: Setup, precoders: Array, snr_db: Any, owner: Any = None
    ) -> "Sent":
        """From what the signal model's `precoded` gives, whose columns are by seat."""
        stations, chains, _ = precoders.shape
        if owner is None:
            return Sent(legs, surface, setup, precoders * jnp.sqrt(from_db(snr_db) / legs.users))
        seats = owner.T.reshape(stations, 1, -1, legs.users, 1)
        by_user = jnp.sum(precoders.reshape(stations, chains, seats.shape[2], 1, -1) * seats, 2)
        amplitude = jnp.sqrt(from_db(snr_db) / seats.shape[2])
        return Sent(legs, surface, setup, jax.lax.collapse(by_user, 2) * amplitude)

    @property
    def coefficients(self) -> Array:
        return signal_model.coefficients_of(self.legs, self.surface, self.setup, 0.0, self.streams)

    def channel(self, legs: Legs) -> Complex[Array, "B K R L"]:
        """To anyone, served or not."""
        laid, setup = laid_out(legs), self.setup._replace(served=jnp.ones(legs.users, bool))
        return effective(
            laid, onward(laid, self.surface, self.coefficients, setup.panels_on), setup
        )

    def gains(self, legs: Legs) -> Complex[Array, "K R S"]:
        return product(self.channel(legs), self.streams[:, None]).sum(axis=0)


class RatedDrop(struct.PyTreeNode):
    """One drop with its beams and rates, from `rate_drop`. Objectives and metrics get one.

    Powers are ratios to a user's noise, and amplitudes their roots. The antennas and RF chains of
    several base stations stand side by side. In a wide band the rates are means over the
    subcarriers, and the rest is at the carrier. What is not read costs nothing.

    Attributes:
        rates: [K] the users' rates in bit/s/Hz, less any pilot overhead.
        snr_db: P/N₀ in dB, for all base stations together, before any `power_dbm` of their own.
    """

    rates: Float[Array, " K"]
    snr_db: Any
    _known: Sent | None = struct.field(repr=False)
    _net: Any = struct.field(repr=False, default=1.0)
    _cooperating: int = struct.field(pytree_node=False, repr=False, default=1)
    _levels: Any = struct.field(repr=False, default=None)
    """[B] each base station's own power over the radio's, which the formulas take for a gain."""

    @property
    def sinr(self) -> Float[Array, " K"]:
        """[K] the SINRs, as ratios. With several streams, it is the one of the same rate."""
        return jnp.expm1(self.rates / jnp.maximum(self._net, 1e-30) * math.log(2))

    @property
    def channels(self) -> Any:
        """The `Channels` that it is rated on."""
        legs = self._sent.legs
        legs = legs.together(share_onward=False) if len(legs.direct) > 1 else legs
        own = self._amplitudes(legs.direct.shape[-1])
        direct, to_panel = (
            x / jnp.expand_dims(own, range(x.ndim - 1)) for x in (legs.direct, legs.to_panel)
        )
        return legs.replace(direct=direct, to_panel=to_panel).channels

    @property
    def coefficients(self) -> Array:
        """The surface's Φ, as `surface_coefficients` gives it."""
        return self._sent.surface._matrices(self._sent.coefficients)

    @property
    def precoder(self) -> Complex[Array, "L S"]:
        """[L, S] the digital precoder F_D, whose columns each get the power P/K."""
        streams = jax.lax.collapse(self._sent.streams, 0, 2)
        return streams * jax.lax.rsqrt(from_db(self.snr_db) / len(self.rates))

    @property
    def transmitted(self) -> Complex[Array, "A S"]:
        """[A, S] the amplitude of each of the S streams at each antenna, with its power."""
        (_, _, analog, on, _), streams = self._sent[2:]
        feeds = phasor(analog) * on[..., None] / math.sqrt(analog.shape[-1])
        sent = jax.lax.collapse(feeds[..., None] * streams[:, :, None], 0, 3)
        return sent * self._amplitudes(len(sent))[:, None]

    @property
    def powers(self) -> Float[Array, " K"]:
        """[K] the transmit power that is spent on each user."""
        return power(self.transmitted).sum(axis=0).reshape(len(self.rates), -1).sum(axis=1)

    @property
    def station_powers(self) -> Float[Array, " B"]:
        """[B] what each base station sends."""
        stations = self._cooperating * len(self._sent.streams)
        return power(self.transmitted).reshape(stations, -1).sum(axis=1)

    @property
    def power(self) -> Float[Array, ""]:
        """The whole transmit power."""
        return self.powers.sum()

    @property
    def surface_powers(self) -> Float[Array, " J"]:
        """[J] what each active RIS sends, its noise included, and zero for a passive one."""
        legs, surface, setup, streams = self._sent
        if (incoming := signal_model.incoming(legs, surface, setup, 0.0, streams)) is None:
            return jnp.zeros(len(setup.panels_on))
        return jnp.sum(power(self._sent.coefficients) * incoming, axis=1) * setup.panels_on**2

    @property
    def gains(self) -> Complex[Array, "K *R S"]:
        """[K, S] the amplitude of each stream at each user, or [K, R, S] with R antennas."""
        gains = self._sent.gains(self._sent.legs)
        return gains if gains.shape[1] > 1 else gains[:, 0]

    def gains_to(
        self, direct: ArrayLike | None = None, from_panel: ArrayLike | None = None
    ) -> Complex[Array, "E S"]:
        """The amplitudes at E other antennas, such as an eavesdropper's or a target.

        Args:
            direct: [E, A] their channels from the base station, or its steering vectors.
            from_panel: [J, E, N] the same from the front of each RIS.

        Returns:
            [E, S] for each stream.
        """
        legs, given = self._sent.legs, {"direct": direct, "from_panel": from_panel}
        stations, panels, _, _, elements = legs.from_panel.shape
        sizes = {"A": stations * legs.direct.shape[-1], "J": panels, "N": elements}
        axes: Any = {"direct": Complex[Array, "E A"], "from_panel": Complex[Array, "J E N"]}
        given = {n: conform(n, x, axes[n], sizes) for n, x in given.items() if x is not None}
        if not given:
            raise InputError("gains_to: give direct, from_panel or both")
        gains = jnp.zeros((sizes["E"], self._sent.streams.shape[-1]))
        if "direct" in given:
            gains = product(jnp.asarray(given["direct"]), self.transmitted)
        if "from_panel" not in given:
            return gains
        if legs.is_cascade:
            raise InputError("from_panel: a cascaded channel does not tell what reaches a RIS")
        others = legs.replace(
            direct=jnp.zeros((stations, sizes["E"], 1, legs.direct.shape[-1]), legs.direct.dtype),
            from_panel=jnp.repeat(jnp.asarray(given["from_panel"])[None, :, :, None], stations, 0),
            behind=None if legs.behind is None else jnp.zeros((panels, sizes["E"]), bool),
        )
        return gains + self._sent.gains(others)[:, 0]

    @checked()
    def uplink_rates(
        self, snr_db: Snrs | None = None, receiver: Name = "sic"
    ) -> Float[Array, " K"]:
        """The rates from the users to the base station, over the same channels and analog beams.

        Args:
            snr_db: Each user's transmit power over the noise in dB, as one number or [K]; by
                default P/K. A user's antennas share it evenly.
            receiver: "mmse" for a linear receiver, or "sic" for one that cancels each user's signal
                once it is decoded, in their order. That reaches the sum capacity.

        Returns:
            [K] in bit/s/Hz, at the carrier. A user who is not served does not send.
        """
        require_choice("receiver", receiver, ("sic", "mmse"))
        (legs, surface, setup, _), users = self._sent, len(self.rates)
        apart = ["interference"] * (len(legs.direct) > 1)
        require_modelled(["uplink", *surface_kinds(surface), *apart])
        if jnp.shape(
            snr_db := self.snr_db - 10 * math.log10(users) if snr_db is None else snr_db
        ) not in ((), (users,)):
            values.refuse("snr_db", snr_db, f"one number, or one for each of {users} users")
        powers, w = from_db(snr_db) * setup.served, self._sent.channel(legs)[0]
        w /= self._amplitudes(w.shape[2])[None, None]
        return self._net * signal_model.uplink(w, powers, cancels=receiver == "sic")

    def _amplitudes(self, antennas: int) -> Float[Array, " A"]:
        levels = jnp.ones(1) if self._levels is None else self._levels
        return jnp.repeat(jnp.sqrt(levels), antennas // len(levels))

    @property
    def _sent(self) -> Sent:
        if self._known is None:
            raise InputError("scheduler: its time slots differ, so a drop has only rates and sinr")
        return self._known


_METRICS: dict[str, Callable[[RatedDrop], Array]] = {
    "sum": lambda drop: drop.rates.sum(),
    "weakest": lambda drop: drop.rates.min(),
    "power": lambda drop: decibels_of(safe_sqrt(drop.power)),
    "uplink": lambda drop: drop.uplink_rates().sum(),
}


def read_metric(name: str, value: Any) -> str | Own:
    """The rule for a name, or a function of one argument."""
    if callable(value):
        return value if isinstance(value, Own) else Own(values.function(name, value, 1), name)
    require_choice(name, value := values.choice(name, value), METRICS)
    return value


Metric = Annotated[Any, read_metric]


def sees_drop(metric: Any, users: int) -> bool:
    """Whether it reads more than the rates [K]. A function is told by what it asks them for."""
    if not callable(metric):
        return metric not in ("sum", "weakest")
    try:
        jax.eval_shape(lambda rates: metric(rates), jax.ShapeDtypeStruct((users,), jnp.float32))
    except AttributeError:
        return True
    return False


def measured(metric: Any, drop: RatedDrop, weights: Any = None, *, shape: str = "") -> Array:
    """A function of the rates alone, or a name, has them times the `weights`."""
    weighted = drop if weights is None else drop.replace(rates=weights * drop.rates)
    if not callable(metric):
        return _METRICS[metric](weighted)
    found = metric(drop if sees_drop(metric, len(drop.rates)) else weighted.rates)
    name = f"the result of {metric.kind}"
    if shape:
        found = jnp.ravel(as_array(name, found))
    return conform(name, found, Float[Array, shape])
