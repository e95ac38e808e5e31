"""What passes between the channel models, the schemes and the rate."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Real, Shaped

from risjax.checks.arrays import (
    Sizes,
    as_array,
    conform,
    conform_fields,
    require_shape,
    require_within,
)
from risjax.checks.values import instance
from risjax.errors import InputError

UNSERVED = -1


class Channels(NamedTuple):
    """The complex channels of one drop, for K users, A antennas and J RISs of N elements.

    User k's channel is `direct[k] + Σⱼ (from_panel[j, k] · exp(jσⱼ)) @ to_panel[j]`. Nothing in it
    is conjugated.

    For users with R antennas, the axis K is followed by an axis R. A cascaded channel has the
    users' axes in `to_panel` too, as [J, K, N, A], and ones in `from_panel`.

    Attributes:
        direct: [K, A] the BS–user channels, the paper's h_k,0.
        to_panel: [J, N, A] the BS–RIS channels G_j.
        from_panel: [J, K, N] the RIS–user channels h_k,j.
    """

    direct: Complex[Array, "K *R A"]
    to_panel: Complex[Array, "J *users N A"]
    from_panel: Complex[Array, "J K *R N"]

    @property
    def cascaded(self) -> Array:
        """[J, K, N, A] the channel through each element, diag(h_k,j) G_j, for any form of them."""
        return self.from_panel[..., None] * own_feeds(self)

    def _checked(self, name: str, *, batch: bool = False) -> "Channels":
        arrays = [as_array(f"{name}.{field}", x) for field, x in self._asdict().items()]
        sizes: Sizes = {}
        channels = Channels(
            *(
                conform(f"{name}.{field}", x, Complex[Array, axes], sizes, batch=batch)
                for field, x, axes in zip(self._fields, arrays, _axes(arrays, batch), strict=True)
            )
        )
        if not channels.direct.size and not batch:
            raise InputError(f"{name}.direct is empty; give at least one user and one antenna")
        return channels


def _axes(arrays: Sequence[Any], batch: bool) -> tuple[str, str, str]:
    """The ranks tell the form. A cascade of rank 5 is a batch, where there may be one."""
    direct, feed, onward = (x.ndim for x in arrays)
    is_cascade = feed == onward + 1 == direct + 2
    has_antennas = feed == direct == onward - 1 or (is_cascade and direct == 3 + batch)
    users = "K R" if has_antennas else "K"
    return f"{users} A", f"J {users} N A" if is_cascade else "J N A", f"J {users} N"


def batch_shape(channels: Channels) -> tuple[int, ...]:
    """Of channels that may have leading axes of drops."""
    return channels.direct.shape[: -len(_axes(channels, True)[0].split())]


def any_channels(name: str, value: Any) -> Channels:
    value = value if isinstance(value, Channels) else instance(name, value, Channels)
    return value._checked(name, batch=True)


AnyChannels = Annotated[Channels, any_channels]
"""One drop, or a batch."""


def is_cascaded(channels: Channels) -> bool:
    return channels.to_panel.ndim > channels.from_panel.ndim


def own_feeds(channels: Channels) -> Array:
    """`to_panel` with the users' axes, which have length one unless it is cascaded."""
    if is_cascaded(channels):
        return channels.to_panel
    return jnp.expand_dims(channels.to_panel, range(1, channels.direct.ndim))


def for_users(channels: Channels, pick: Callable[[Array], Array]) -> Channels:
    """With `pick` applied to each array [K, ...] that has an axis of users."""
    each = jax.vmap(pick)
    feeds = each(channels.to_panel) if is_cascaded(channels) else channels.to_panel
    return Channels(pick(jnp.asarray(channels.direct)), feeds, each(channels.from_panel))


def first_antennas(channels: Channels) -> Channels:
    """What users with several antennas measure in beam training."""
    return channels if channels.direct.ndim == 2 else for_users(channels, lambda x: x[:, 0])


def on_rows(flags: Array, like: Array) -> Array:
    """[K, 1, ...] one value for each user, against an array whose first axis is the users'."""
    return jnp.expand_dims(flags, range(1, like.ndim))


class Feeds(NamedTuple):
    """What the base station knows of its panels without measuring (the paper's Remark 2)."""

    pointing: Float[Array, "J M"]
    """Analog phases in radians that point a sub-array at each panel."""
    arrival: Float[Array, "J N"]
    """The feed's phase in radians at each element, relative to element (0, 0)."""
    rightwards: Bool[Array, " J"]
    """Whether a panel's first index runs to its right, seen looking out from it."""
    mask: Bool[Array, " J"]
    """Which panels exist."""


class Link(NamedTuple):
    """One drop, with its channels and the geometry that a beamforming scheme may use.

    Attributes:
        channels: The three channel matrices.
        feeds: What the base station knows of its BS–RIS links. `pointing` [J, M] holds the analog
            phases that point a sub-array at each RIS, and `arrival` [J, N] the phases of its wave
            at the elements, both in radians. `rightwards` [J] tells whether a RIS's first index
            runs to its right, and `mask` [J] which panels exist.
    """

    channels: Channels
    feeds: Feeds

    def _checked(self, name: str) -> "Link":
        channels = instance(f"{name}.channels", self.channels, Channels)
        sizes: Sizes = {"J": len(channels.to_panel), "N": channels.to_panel.shape[-2]}
        feeds = instance(f"{name}.feeds", self.feeds, Feeds)
        return Link(channels, conform_fields(f"{name}.feeds", feeds, sizes))


class Beams(NamedTuple):
    """The analog beamformer of the base station, and the phase shifts of the RIS panels.

    Attributes:
        panel_phases: [J, N] the phase shifts σ of the RIS elements, in radians. An active, STAR or
            beyond-diagonal surface also takes [J, N, C], with its further settings after σ.
        analog_phases: [L, M] the phases of each sub-array's antennas, in radians. Their amplitude
            is 1/√M.
        panels_on: [J] booleans, or amplitudes.
        subarrays_on: [L] booleans, or amplitudes.
        routes: [K] 0 for a user who is served directly, j for RIS j, and -1 for one who is not
            served.
    """

    panel_phases: Float[Array, "J N"]
    analog_phases: Float[Array, "L M"]
    panels_on: Shaped[Array, " J"]
    subarrays_on: Shaped[Array, " L"]
    routes: Real[Array, " K"]

    def _checked(self, name: str) -> "Beams":
        """Their shapes are held to the channels' own, by `require_fit`."""
        beams = conform_fields(name, self, shapes=False)
        mend = "; it would send more than the power P"
        require_within(f"{name}.subarrays_on", beams.subarrays_on, -1.01, 1.01, mend)
        return beams


def with_phases_alone(beams: Beams) -> Beams:
    """Without the further settings of a `General` surface. It may be a batch."""
    has_more = jnp.ndim(beams.panel_phases) == jnp.ndim(beams.panels_on) + 2
    return beams._replace(panel_phases=beams.panel_phases[..., 0]) if has_more else beams


def any_beams(name: str, value: Any) -> Beams:
    """The rule for those of one drop or a batch, for any surface."""
    beams = instance(name, value, Beams)
    conform_fields(name, with_phases_alone(beams), batch=True)
    return beams


def require_fit(channels: Channels, beams: Beams) -> None:
    """Refuse beams that are not for these channels."""
    panels, users, *antennas, elements = channels.from_panel.shape
    conform_fields("beams", beams, {"J": panels, "K": users, "N": elements})
    axes = "K R L·M" if antennas else "K L·M"
    require_shape("channels.direct", channels.direct, axes, {"L·M": beams.analog_phases.size})
