"""Every placement method and every scheme, by name, as pure functions."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from risjax import limits
from risjax.beams.ascent import gradient_beams
from risjax.beams.rate import user_rates
from risjax.beams.schemes import coherent_beams, no_ris_beams, random_phase_beams, scan_beams
from risjax.channels.link import Beams, Link
from risjax.channels.radio import Radio, ignored_by_channel
from risjax.checks.arrays import Key, on_host
from risjax.checks.calls import checked
from risjax.checks.values import GridSize, Name
from risjax.errors import InputError, require_choice, require_range
from risjax.geometry.coverage import Lighting, lighting
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID, make_grid
from risjax.geometry.room import USER_HEIGHT, Panels, Room, join_panels, take_panels
from risjax.geometry.sight import lit
from risjax.learning.networks import Network, network_panels, network_picker, remark_if_unsuited
from risjax.learning.pretrained import network_for
from risjax.names import METHODS, NETWORK_METHODS, SCHEMES
from risjax.placement.candidates import (
    MOUNT_STEP,
    even_mounts,
    mount_count,
    random_mounts,
    tangent_candidates,
)
from risjax.placement.max_rate import max_rate_panels
from risjax.placement.search import (
    Choices,
    can_enumerate,
    choices_for,
    full_search,
    greedy,
    local_optimum,
)

DESIGN_SNR_DB = 10.0  # at which `max-rate` places panels, unless told otherwise


class Placer(struct.PyTreeNode):
    """A placement method that is ready for `jit` and `vmap`: `placer(key, room)` gives `Panels`.

    Make one with `make_placer`. Absent panels pad the result where there are too few candidates.
    """

    method: str = struct.field(pytree_node=False)
    count: int = struct.field(pytree_node=False)
    grid: GridSize = struct.field(pytree_node=False)
    mounts: int = struct.field(pytree_node=False)
    users: int | None = struct.field(pytree_node=False, default=None)
    network: Network | None = None
    radio: Radio | None = None
    snr_db: ArrayLike | None = None
    user_height: ArrayLike | None = None

    @checked(possible_heights)
    def __call__(self, key: Key, room: Room, panels: Panels | None = None) -> Panels:
        """The panels to add to a room, given the `panels` that it has."""
        require_choice("method", self.method, METHODS)
        if self.network is not None:
            remark_if_unsuited(self.network, room, self.count)
        return Survey(key, room, panels, self).placed(self)


class Survey:
    """What placers need to know of one room, each part worked out once and only on demand.

    Placers that share a survey share their settings and each recipe's weights. `largest` is the
    one with the most panels.
    """

    def __init__(
        self, key: PRNGKeyArray, room: Room, panels: Panels | None, largest: Placer
    ) -> None:
        self.key, self.room, self.panels, self.largest = key, room, panels, largest
        self._known: dict[Any, Any] = {}

    def placed(self, placer: Placer) -> Panels:
        choices, picks = self.choose(placer)
        return take_panels(choices.candidates, picks)

    def coverages(self, placers: Sequence[Placer]) -> Float[Array, " placers"]:
        """Picks among the same choices are counted in one loop, which compiles sooner."""
        chosen = [self.choose(placer) for placer in placers]
        shares: dict[int, Array] = {}
        for choices in {id(choices): choices for choices, _ in chosen}.values():
            group = {i: picks for i, (among, picks) in enumerate(chosen) if among is choices}
            slots = self.largest.count
            padded = [jnp.pad(p, (0, slots - len(p)), constant_values=-1) for p in group.values()]
            shares |= zip(group, jax.lax.map(choices.coverage, jnp.stack(padded)), strict=True)
        return jnp.stack([shares[i] for i in range(len(placers))])

    def choose(self, placer: Placer) -> tuple[Choices, Array]:
        return self._once((placer.method, placer.count), lambda: self._choose(placer))

    def _choose(self, placer: Placer) -> tuple[Choices, Array]:
        method, count, network = placer.method, placer.count, placer.network
        every = jnp.arange(count)
        if method == "random" or not count:
            return self.random, every
        if method == "greedy":
            return self.tangents, greedy(self.tangents, count)
        if method == "full-search":
            return self.tangents, full_search(self.tangents, count)
        if method == "optimal":
            seeded = count > 1 and can_enumerate(self.tangents, count)
            starts = [self.choose(placer.replace(method="full-search"))[1]] if seeded else []
            return self.boundary, local_optimum(self.boundary, count, starts)
        if network is None:
            problem = self.key, self.room, count, placer.radio, placer.snr_db
            placed = max_rate_panels(
                *problem, panels=self.panels, users=placer.users, user_height=placer.user_height
            )
            return self.choices(placed), every
        if self.panels is not None and len(self.panels.mask):
            raise InputError(
                f"the method '{method}' cannot take existing panels into account; "
                "use 'greedy', 'full-search' or 'optimal'"
            )
        if network.recipe.places:
            return self.choices(network_panels(network, self.room, count)), every
        picker = partial(network_picker, network, self.room, self.tangents.candidates)
        return self.tangents, self._once(network.recipe, picker)(count)

    def _once(self, name: Any, work: Callable[[], Any]) -> Any:
        if name not in self._known:
            self._known[name] = work()
        return self._known[name]

    def choices(self, candidates: Panels, *, lit_mounts: bool = False) -> Choices:
        grid = self.largest.grid
        return choices_for(self.lighting, self.room, candidates, grid, lit_mounts=lit_mounts)

    @cached_property
    def lighting(self) -> Lighting:
        return lighting(self.room, make_grid(self.room, self.largest.grid), self.panels)

    @cached_property
    def random(self) -> Choices:
        return self.choices(random_mounts(self.key, self.room, self.largest.count))

    @cached_property
    def tangents(self) -> Choices:
        return self.choices(tangent_candidates(self.room), lit_mounts=True)

    @cached_property
    def boundary(self) -> Choices:
        """The tangent candidates, under the same indices, and then even steps along the walls."""
        steps = lit(self.room, even_mounts(self.room, self.largest.mounts))
        return self.choices(join_panels(self.tangents.candidates, steps), lit_mounts=True)


@checked(on_host, possible_heights)
def make_placer(
    method: Name,
    room: Room,
    count: int,
    *,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    snr_db: float | None = None,
    users: int | None = None,
    user_height: float = USER_HEIGHT,
) -> Placer:
    """A `Placer` of `count` panels for rooms like `room`. Runs on the host, not under `jit`.

    Args:
        method: "random", "greedy", "full-search", "optimal", "supervised", "unsupervised",
            "learned" or "max-rate". Here "optimal" is a swap search; `plan_placement` proves it.
        room: one example, which settles the number of wall positions and the network.
        count: J.
        grid: the cells on which coverage is counted.
        step: metres between the wall positions of "optimal".
        network: weights to use in place of the shipped ones.
        radio: the link that "max-rate" places for.
        snr_db: its SNR; by default 10 dB, or the physical model's link budget.
        users: the users in each of its drops; by default one for each sub-array.
        user_height: theirs, in metres.
    """
    require_choice("method", method, METHODS)
    require_range("the number of panels", count, 0, limits.PANELS)
    if users is not None:
        require_range("users", users, 1, limits.USERS)
    if network is not None and method not in NETWORK_METHODS:
        raise InputError(
            f"the method '{method}' takes no weights; use one of {', '.join(NETWORK_METHODS)}"
        )
    network = (
        network_for(method, room, count, network=network)
        if method in NETWORK_METHODS and count
        else None
    )
    placer = Placer(method, count, grid, mount_count(room, step), network=network)
    if method != "max-rate":
        return placer
    radio = radio or Radio()
    radio.check(users=radio.chains if users is None else users, panels=0)
    ignored_by_channel(radio)
    if snr_db is None:
        snr_db = float(radio.snr_db) if radio.channel == "physical" else DESIGN_SNR_DB
    require_range("snr_db", snr_db, -limits.SNR_DB, limits.SNR_DB)
    return placer.replace(
        users=users, radio=radio, snr_db=np.float32(snr_db), user_height=np.float32(user_height)
    )


def scheme_rates(
    scheme: str, key: PRNGKeyArray, link: Link, radio: Radio, snr_db: ArrayLike
) -> tuple[Array, Array]:
    """Each user's rate [S, K] at the SNRs [S] under a named scheme, and the routes [K].

    Only "gradient" sets its beams anew for each SNR.
    """
    require_choice("scheme", scheme, SCHEMES)

    def rates(beams: Beams, snr_db: ArrayLike) -> Array:
        return user_rates(link.channels, beams, snr_db)

    if scheme == "gradient":
        beams = jax.vmap(lambda snr: gradient_beams(link, radio, snr))(snr_db)
        return jax.vmap(rates)(beams, snr_db), beams.routes[0]
    schemes: dict[str, Any] = {
        "scan": scan_beams,
        "coherent": coherent_beams,
        "random-phases": partial(random_phase_beams, key),
        "no-ris": no_ris_beams,
    }
    beams = schemes[scheme](link, radio)
    return rates(beams, snr_db), beams.routes


def link_snr_db(radio: Radio, snr_db: ArrayLike | Sequence[float] | None) -> np.ndarray:
    """[S] the SNRs: those given for the paper's model, the link budget's for the physical one."""
    given = np.ravel(np.asarray(() if snr_db is None else snr_db, np.float32))
    if radio.channel == "physical":
        if len(given):
            raise InputError(
                "snr_db: the physical channel takes its SNR from the link budget; "
                "leave --snr-db out, and set --power-dbm"
            )
        return np.ravel(np.float32(radio.snr_db))
    if not len(given):
        raise InputError("snr_db: the paper's channel needs at least one SNR; give --snr-db")
    for value in given.tolist():
        require_range("snr_db", value, -limits.SNR_DB, limits.SNR_DB)
    return given
