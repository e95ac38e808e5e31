"""What passes between the channel models, the schemes and the rate."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Complex, Float, Real, Shaped

from risjax.checks.arrays import Sizes, conform_fields, require_shape
from risjax.checks.values import instance
from risjax.errors import InputError

UNSERVED = -1


class Channels(NamedTuple):
    """The complex channels of one drop, for K users, A antennas and J RISs of N elements.

    User k's channel is `direct[k] + Σⱼ (from_panel[j, k] · exp(jσⱼ)) @ to_panel[j]`. Nothing in it
    is conjugated.

    Attributes:
        direct: [K, A] the BS–user channels, the paper's h_k,0.
        to_panel: [J, N, A] the BS–RIS channels G_j.
        from_panel: [J, K, N] the RIS–user channels h_k,j.
    """

    direct: Complex[Array, "K A"]
    to_panel: Complex[Array, "J N A"]
    from_panel: Complex[Array, "J K N"]

    def _checked(self, name: str) -> "Channels":
        channels = conform_fields(name, self)
        if not channels.direct.size:
            raise InputError(f"{name}.direct is empty; give at least one user and one antenna")
        return channels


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
        sizes: Sizes = dict(zip("JN", channels.to_panel.shape, strict=False))
        feeds = instance(f"{name}.feeds", self.feeds, Feeds)
        return Link(channels, conform_fields(f"{name}.feeds", feeds, sizes))


class Beams(NamedTuple):
    """The analog beamformer of the base station, and the phase shifts of the RIS panels.

    Attributes:
        panel_phases: [J, N] the phase shifts σ of the RIS elements, in radians.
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
        return conform_fields(name, self, shapes=False)


def require_fit(channels: Channels, beams: Beams) -> None:
    """Refuse beams that are not for these channels."""
    conform_fields("beams", beams, dict(zip("JKN", channels.from_panel.shape, strict=True)))
    require_shape("channels.direct", channels.direct, "K L·M", {"L·M": beams.analog_phases.size})
