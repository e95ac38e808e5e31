"""What passes between the channel models, the schemes and the rate."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Complex, Float, Real, Shaped

from risjax.checks import values
from risjax.checks.arrays import (
    Sizes,
    as_array,
    conform,
    conform_fields,
    require_shape,
    require_within,
)
from risjax.checks.calls import checked_keywords
from risjax.checks.values import instance
from risjax.errors import InputError

UNSERVED = -1


class Channels(NamedTuple):
    """The complex channels of one drop, for K users, A antennas and J RISs of N elements.

    User k's channel is `direct[k] + Σⱼ (from_panel[j, k] · exp(jσⱼ)) @ to_panel[j]`. Nothing in it
    is conjugated.

    For users with R antennas, the axis K is followed by an axis R.

    Attributes:
        direct: [K, A] the BS–user channels, the paper's h_k,0.
        to_panel: [J, N, A] the BS–RIS channels G_j.
        from_panel: [J, K, N] the RIS–user channels h_k,j.
    """

    direct: Complex[Array, "K *R A"]
    to_panel: Complex[Array, "J N A"]
    from_panel: Complex[Array, "J K *R N"]

    @property
    def cascaded(self) -> Array:
        """[J, K, N, A] the channel through each element, diag(h_k,j) G_j, after any batch axes."""
        feeds = self.to_panel[..., None, :, :]
        return self.from_panel[..., None] * (feeds[..., None, :, :] if self.mimo else feeds)

    @property
    def mimo(self) -> bool:
        """Whether there is an axis R."""
        return np.ndim(self.from_panel) > np.ndim(self.to_panel)

    def _checked(self, name: str, *, batch: bool = False) -> "Channels":
        arrays = Channels(*(as_array(f"{name}.{field}", x) for field, x in self._asdict().items()))
        if arrays.to_panel.ndim == arrays.from_panel.ndim + 1 == arrays.direct.ndim + 2:
            raise InputError(
                f"{name}.to_panel has more axes than from_panel; give a cascaded channel as "
                "Cascade(direct, cascaded)"
            )
        users = "K R" if arrays.mimo and arrays.direct.ndim == arrays.to_panel.ndim else "K"
        axes = {"direct": f"{users} A", "to_panel": "J N A", "from_panel": f"J {users} N"}
        return Channels(**_conformed(name, arrays, axes, batch))


class _Chained(NamedTuple):
    direct: Complex[Array, "K *R A"]
    to_panel: Complex[Array, "J N A"]
    from_panel: Complex[Array, "J K *R N"]
    between_panels: Complex[Array, "J J N N"]


class ChainedChannels(_Chained, Channels):  # type: ignore[misc]
    """`Channels` with the paths over two RISs, which a radio with `ris_to_ris` draws.

    Each ordered pair of RISs adds `from_panel[j, k] Φⱼ between_panels[j, i] Φᵢ to_panel[i]`.

    Attributes:
        direct: [K, A] the BS–user channels.
        to_panel: [J, N, A] the BS–RIS channels.
        from_panel: [J, K, N] the RIS–user channels.
        between_panels: [J, J, N, N] to the elements of RIS j, from those of RIS i.
    """

    __slots__ = ()

    def _checked(self, name: str, *, batch: bool = False) -> "ChainedChannels":
        plain = Channels(*self[:3])._checked(name, batch=batch)
        sizes = dict(zip("BJN", (len(plain.direct), *panel_shape(plain)), strict=True))
        axes = Complex[Array, "B J J N N"] if batch_shape(plain) else Complex[Array, "J J N N"]
        return ChainedChannels(
            *plain, conform(f"{name}.between_panels", self.between_panels, axes, sizes)
        )


@checked_keywords
class Cascade(struct.PyTreeNode):
    """Channels of which only the product through each RIS element is known, as in an estimate.

    Rates and optimisers take it in place of `Channels`, for a passive or a STAR surface.

    Attributes:
        direct: [K, A] the BS–user channels.
        cascaded: [J, K, N, A] the channel through each element, diag(h_k,j) G_j.
        mimo: Whether the axis K is followed by an axis R of each user's antennas. The shapes alone
            could not tell that from a batch.
    """

    direct: Complex[Array, "K *R A"]
    cascaded: Complex[Array, "J K *R N A"]
    mimo: bool = struct.field(pytree_node=False, default=False)

    def _checked(self, name: str, *, batch: bool = False) -> "Cascade":
        users = "K R" if values.flag(f"{name}.mimo", self.mimo) else "K"
        axes = {"direct": f"{users} A", "cascaded": f"J {users} N A"}
        return self.replace(**_conformed(name, self, axes, batch))


def _conformed(name: str, channels: Any, axes: dict[str, str], batch: bool) -> dict[str, Any]:
    sizes: Sizes = {}
    arrays = {
        field: conform(
            f"{name}.{field}", getattr(channels, field), Complex[Array, own], sizes, batch=batch
        )
        for field, own in axes.items()
    }
    if not arrays["direct"].size:
        raise InputError(f"{name}.direct is empty; give at least one user and one antenna")
    drops = {x.shape[: x.ndim - len(axes[field].split())] for field, x in arrays.items()}
    if len(drops) > 1 or len(drops.pop()) > 1:
        shapes = ", ".join(f"{field} {list(x.shape)}" for field, x in arrays.items())
        wanted = ", ".join(f"[{own.replace(' ', ', ')}]" for own in axes.values())
        raise InputError(
            f"{name} has {shapes}, but needs {wanted}, "
            "with one leading batch axis on all or on none"
        )
    return arrays


def one_drop(name: str, value: Any) -> Channels | Cascade:
    return values.instance(name, value, Cascade if isinstance(value, Cascade) else Channels)


def any_drops(name: str, value: Any) -> Channels | Cascade:
    if not isinstance(value, Channels | Cascade):
        values.instance(name, value, Channels)
    channels = value._checked(name, batch=True)
    if isinstance(channels, Channels) and channels.mimo and not batch_shape(channels):
        panels, users, antennas, _ = channels.from_panel.shape
        if panels == users > 1:
            raise InputError(
                f"{name} may be {users} drops of {antennas} users that share one to_panel, or one "
                f"drop of {users} users with {antennas} antennas each; give all three arrays a "
                "leading axis of drops"
            )
    return channels


OneDrop = Annotated[Channels | Cascade, one_drop]
AnyDrops = Annotated[Channels | Cascade, any_drops]
"""One drop, or a batch."""


def batch_shape(channels: Channels | Cascade) -> tuple[int, ...]:
    """Of channels that may have a leading axis of drops."""
    return channels.direct.shape[: -3 if channels.mimo else -2]


def arrays_of(channels: Channels | Cascade) -> dict[str, Any]:
    """By the names that files give them."""
    if isinstance(channels, Cascade):
        return {"direct": channels.direct, "cascaded": channels.cascaded}
    if isinstance(channels, ChainedChannels):
        raise InputError("ris_to_ris: a file holds no channels between two RISs; use numpy.savez")
    return channels._asdict()


def panel_shape(channels: Channels | Cascade) -> tuple[int, int]:
    """J and N."""
    feeds = channels.cascaded if isinstance(channels, Cascade) else channels.to_panel
    return feeds.shape[len(batch_shape(channels))], feeds.shape[-2]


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
    behind: Bool[Array, "J K"] | None = None
    """For a surface that transmits, which users are behind each panel."""


class Link(NamedTuple):
    """One drop, with its channels and the geometry that a beamforming scheme may use.

    Attributes:
        channels: The `Channels`, or a `Cascade` for a scheme that works on an estimate.
        feeds: What the base station knows of its BS–RIS links. `pointing` [J, M] holds the analog
            phases that point a sub-array at each RIS, and `arrival` [J, N] the phases of its wave
            at the elements, both in radians. `rightwards` [J] tells whether a RIS's first index
            runs to its right, and `mask` [J] which panels exist. For a STAR surface, `behind`
            [J, K] tells which users are behind each panel.
    """

    channels: Any
    feeds: Feeds

    def _checked(self, name: str) -> "Link":
        channels = one_drop(f"{name}.channels", self.channels)
        sizes: Sizes = dict(zip("JN", panel_shape(channels), strict=True))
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
    """Without the further settings of a surface that has some. It may be a batch."""
    has_more = jnp.ndim(beams.panel_phases) == jnp.ndim(beams.panels_on) + 2
    return beams._replace(panel_phases=beams.panel_phases[..., 0]) if has_more else beams


def any_beams(name: str, value: Any) -> Beams:
    """The rule for those of one drop or a batch, for any surface."""
    beams = instance(name, value, Beams)
    alone = conform_fields(name, with_phases_alone(beams), batch=True)
    return alone._replace(panel_phases=beams.panel_phases)


def require_fit(channels: Channels | Cascade, beams: Beams) -> None:
    """Refuse beams that are not for these channels."""
    panels, elements = panel_shape(channels)
    sizes = {"J": panels, "K": len(channels.direct), "N": elements}
    conform_fields("beams", with_phases_alone(beams), sizes)
    axes = "K R L·M" if channels.mimo else "K L·M"
    require_shape("channels.direct", channels.direct, axes, {"L·M": beams.analog_phases.size})
