"""What passes between the channel models, the schemes and the rate."""

from typing import NamedTuple

from jaxtyping import Array

UNSERVED = -1


class Channels(NamedTuple):
    """Complex channels of one drop, for K users, A antennas and J panels of N elements.

    User k's channel is `direct[k] + Σⱼ (from_panel[j, k] · exp(jσⱼ)) @ to_panel[j]`.
    """

    direct: Array
    """[K, A] the paper's h_k,0."""
    to_panel: Array
    """[J, N, A] G_j."""
    from_panel: Array
    """[J, K, N] h_k,j."""


class Feeds(NamedTuple):
    """What the base station knows of its panels without measuring (the paper's Remark 2)."""

    pointing: Array
    """[J, M] analog phases in radians that point a sub-array at each panel."""
    arrival: Array
    """[J, N] the feed's phase in radians at each element, relative to element (0, 0)."""
    rightwards: Array
    """[J] whether a panel's first index runs to its right, seen looking out from it."""
    mask: Array
    """[J] which panels exist."""


class Link(NamedTuple):
    """One drop: its channels, and the geometry that the schemes may use."""

    channels: Channels
    feeds: Feeds


class Beams(NamedTuple):
    """The analog state of the base station and the panels. Phases are in radians."""

    panel_phases: Array
    """[J, N] σ."""
    analog_phases: Array
    """[L, M] of each sub-array's antennas; their amplitude is 1/√M."""
    panels_on: Array
    """[J]"""
    subarrays_on: Array
    """[L]"""
    routes: Array
    """[K] 0 for direct, j for panel j, and -1 for a user who is not served."""
