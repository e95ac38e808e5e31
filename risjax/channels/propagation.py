"""Propagation: which paths join two points?"""

from typing import Any, ClassVar

import jax
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.channels.arrays import PlanarArray, cosines
from risjax.channels.between import BETWEEN, between_panels, has_pairs
from risjax.channels.floors.cells import CellByCell
from risjax.channels.floors.ground import Floor, Ground
from risjax.channels.legs import Legs
from risjax.channels.link import Feeds
from risjax.channels.motion import moved
from risjax.channels.paths import Hops, Paths, lines_of_sight
from risjax.channels.polarizations import (
    matched,
    of_user,
    port_of_user,
)
from risjax.channels.scatter import Scatter, Scattering, delayed, random_lengths
from risjax.channels.sites import Sites
from risjax.channels.synthesis import (
    Drawn,
    channel_matrix,
    drawn_paths,
    from_both_sides,
    synthesise,
)
from risjax.checks.parts import Part
from risjax.compute.programs import kernel
from risjax.geometry.room import Room
from risjax.radio.radio import Radio


class Propagation(Part):
    """Your own propagation model. Subclass it, and give it to `Radio` as `propagation`.

    Most need only `paths`. The built-in models are written with the other methods, and one that
    has its own `find` takes the place of the radio's `channel`.

    Attributes:
        real_units: Whether its waves spread from element to element in free space, and the link
            budget sets the SNR. Set it in the class, with no annotation.
        traces: Whether rays reflect from walls and pass through them. Set it likewise.
    """

    real_units: ClassVar[bool] = True
    traces: ClassVar[bool] = False

    def paths(
        self,
        found: Paths,
        start: Float[Array, " 3"],
        end: Float[Array, " 3"],
        room: Room,
        radio: Radio,
    ) -> Paths:
        """Change the paths of one link.

        `radio.wavelength` is that of the subcarrier at hand.

        Args:
            found: The paths that `radio.channel` has found.
            start: [3] the position of the base station or the RIS, in metres.
            end: [3] the position of the RIS or the user.
            room: The room.
            radio: The arrays, the channel model and the other radio settings.

        Returns:
            The `Paths`. Change their gains by `replace`, and add more by `plus`.
        """
        return found

    def find(self, sites: Sites, *, powers: bool = False, straight: bool = False) -> Hops:
        """Find the paths of all links of one base station; by default the lines of sight.

        Args:
            sites: The `room`, the base station's `origin` [3], the J `panels`, the `users` [K, 3],
                and the `spectrum` with its `wavelength`.
            powers: Whether the paths' powers will be added, as in a budget. A user who receives
                both polarisations then has the sum of the two.
            straight: Whether only the straight lines are needed.

        Returns:
            The `direct` [K], `feed` [J] and `onward` [J, K] `Paths`, as a named tuple.
        """
        return matched(lines_of_sight(sites), sites, of_user if powers else port_of_user)

    def scattering(self) -> Scattering:
        """How the random paths are drawn.

        Returns:
            Their number of `paths` on each link, and whether all users share them.
        """
        return Scattering()

    def floor(self, ground: Ground) -> Floor:
        """The way to a radio map; by default each cell is a user of `find`.

        Args:
            ground: The room, its cells, and the antennas at both ends.

        Returns:
            An object with the methods of `risjax.channels.floors.ground.Floor`.
        """
        return CellByCell(ground, self.find)

    def link(self, key: PRNGKeyArray, sites: Sites, number: Any) -> tuple[Legs, Feeds]:
        """Draw the channels of one base station, from its paths.

        Args:
            key: A JAX random key for the scattered paths.
            sites: As for `find`. The base station is the first of the room. Moving users have
                gone on by its `shift` [K, 3], in metres, which is otherwise `None`.
            number: Its own number, which gives it its own fading, or `None` for 0.

        Returns:
            The channels with all their axes, and the `feeds` of a `Link`.
        """
        return _link(self, key, sites, number)

    @property
    def _has_powers(self) -> bool:
        """Whether a base station's own power enters its channels."""
        return self.real_units

    @property
    def _reflections(self) -> Any:
        """The most on a path, or "auto"."""
        return 0

    @property
    def _goes_by_tiles(self) -> bool:
        """Whether `budget/traced_map.py` makes its maps, in place of its `floor`."""
        return False

    def _for_candidates(self) -> "Propagation":
        """The model for the links of many places for a RIS."""
        return self

    def _find_apart(self, sites: Sites) -> tuple[Hops, list[Any]]:
        """On the host, `find` for a budget, and each user's stories of the traced direct paths."""
        return _with_powers(self, sites), [()] * len(sites.users)


@kernel()
def _with_powers(model: Propagation, sites: Sites) -> Hops:
    return model.find(sites, powers=True)


@kernel()
def _link(model: Propagation, key: PRNGKeyArray, sites: Sites, number: Any) -> tuple[Legs, Feeds]:
    if sites.two_sided:
        legs, feeds = _link(model, key, sites.with_backs(), number)
        return from_both_sides(sites, legs, model.real_units), sites.fronts(feeds)
    if not model.real_units:  # whose channel is flat
        sites = sites.replace(spectrum=sites.spectrum.at(None))
    drawn = moved(_drawn(model, key, sites, number), sites, model.real_units)
    legs, feeds = synthesise(sites, drawn, model.real_units)
    if not has_pairs(sites):
        return legs, feeds
    paths, scatter = _drawn(model, jax.random.fold_in(key, BETWEEN), sites.panels_as_users(), None)

    def channel(start: PlanarArray, end: PlanarArray, paths: Paths, random: Scatter) -> Array:
        in_front = cosines(end.frame[2:], paths.arrival)[:, 0] > 0
        paths = paths.replace(gain=paths.gain * in_front)
        return channel_matrix(sites.spectrum, start, end, paths, random, model.real_units)

    hop = paths.onward, scatter[2], channel, model.real_units
    return legs.replace(between=between_panels(sites, feeds.rightwards, *hop)), feeds


def _drawn(model: Propagation, key: PRNGKeyArray, sites: Sites, number: Any) -> Drawn:
    scattering = model.scattering()
    paths, scatter = drawn_paths(key, sites, number, model.find, scattering)
    if sites.spectrum.tone_ghz is not None and scattering.paths:
        lengths = random_lengths(key, number, scatter, paths, scattering.is_consistent)
        scatter = delayed(scatter, lengths, sites.spectrum)
    return Drawn(paths, scatter)
