"""Every placement method and every scheme, by name, as pure functions."""

from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from risjax import limits
from risjax.errors import InputError, require_choice, require_range
from risjax.geometry.raster import GRID, GridSize
from risjax.geometry.room import Panels, Room, join_panels, take_panels
from risjax.geometry.sight import lit
from risjax.learning.pretrained import Network, network_for, network_panels, network_picks
from risjax.names import METHODS, NETWORK_METHODS, SCHEMES
from risjax.optimize.ascent import gradient_beams
from risjax.optimize.placement import max_rate_panels
from risjax.placement.candidates import (
    MOUNT_STEP,
    even_mounts,
    mount_count,
    random_mounts,
    tangent_candidates,
)
from risjax.placement.search import (
    Choices,
    can_enumerate,
    full_search,
    greedy,
    local_optimum,
    make_choices,
)
from risjax.radio.link import Beams, Link
from risjax.radio.rate import user_rates
from risjax.radio.schemes import coherent_beams, no_ris_beams, random_phase_beams, scan_beams
from risjax.radio.settings import Radio

DESIGN_SNR_DB = 10.0  # at which `max-rate` places panels, unless told otherwise


class Placer(struct.PyTreeNode):
    """A placement method that is ready for `jit` and `vmap`: `placer(key, room)` gives `Panels`.

    Make one with `make_placer`. Absent panels pad the result where there are too few candidates.
    """

    method: str = struct.field(pytree_node=False)
    count: int = struct.field(pytree_node=False)
    grid: GridSize = struct.field(pytree_node=False)
    mounts: int = struct.field(pytree_node=False)
    network: Network | None
    radio: Radio | None
    snr_db: ArrayLike | None

    def __call__(self, key: PRNGKeyArray, room: Room, panels: Panels | None = None) -> Panels:
        """The panels to add to a room, given the `panels` that it has."""
        choices, picks = self.choose(Survey(key, room, panels, self))
        return take_panels(choices.candidates, picks)

    def choose(self, survey: "Survey") -> tuple[Choices, Array]:
        count, room, first = self.count, survey.room, jnp.arange(self.count)
        if self.method == "random" or not count:
            return survey.random, first
        if self.method == "greedy":
            return survey.tangents, greedy(survey.tangents, count)
        if self.method == "full-search":
            return survey.tangents, survey.best_tangents(count)
        if self.method == "optimal":
            enumerable = can_enumerate(survey.tangents, count)
            starts = [survey.best_tangents(count)] if enumerable else []
            return survey.boundary, local_optimum(survey.boundary, count, starts)
        if self.network is None:
            chosen = max_rate_panels(
                survey.key, room, count, self.radio, self.snr_db, panels=survey.panels
            )
            return survey.choices(chosen), first
        if survey.panels is not None and len(survey.panels.mask):
            raise InputError(
                f"the method '{self.method}' cannot take existing panels into account; "
                "use 'greedy', 'full-search' or 'optimal'"
            )
        if self.network.recipe.places:
            return survey.choices(network_panels(self.network, room, count)), first
        return survey.tangents, network_picks(self.network, room, survey.tangents.candidates, count)


class Survey:
    """What the methods need to know of one room, each part worked out once and only on demand.

    `largest` is the placer with the most panels among those that share the survey.
    """

    def __init__(
        self, key: PRNGKeyArray, room: Room, panels: Panels | None, largest: Placer
    ) -> None:
        self.key, self.room, self.panels, self.largest = key, room, panels, largest
        self._best: dict[int, Array] = {}

    def choices(self, candidates: Panels) -> Choices:
        return make_choices(self.room, candidates, panels=self.panels, grid=self.largest.grid)

    def best_tangents(self, count: int) -> Array:
        if count not in self._best:
            self._best[count] = full_search(self.tangents, count)
        return self._best[count]

    @cached_property
    def random(self) -> Choices:
        return self.choices(random_mounts(self.key, self.room, self.largest.count))

    @cached_property
    def tangents(self) -> Choices:
        return self.choices(tangent_candidates(self.room))

    @cached_property
    def boundary(self) -> Choices:
        """The tangent candidates, under the same indices, and then even steps along the walls."""
        steps = lit(self.room, even_mounts(self.room, self.largest.mounts))
        return self.choices(join_panels(self.tangents.candidates, steps))


def make_placer(
    method: str,
    room: Room,
    count: int,
    *,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    snr_db: float | None = None,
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
    """
    require_choice("method", method, METHODS)
    require_range("the number of panels", count, 0, limits.PANELS)
    if network is not None and method not in NETWORK_METHODS:
        raise InputError(
            f"the method '{method}' takes no weights; use one of {', '.join(NETWORK_METHODS)}"
        )
    network = (
        network_for(method, room, count, network=network)
        if method in NETWORK_METHODS and count
        else None
    )
    mounts = mount_count(room, step)
    if method != "max-rate":
        return Placer(method, count, grid, mounts, network, None, None)
    radio = radio or Radio()
    if snr_db is None:
        snr_db = float(radio.snr_db) if radio.channel == "physical" else DESIGN_SNR_DB
    return Placer(method, count, grid, mounts, None, radio, np.float32(snr_db))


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


def link_snr_db(radio: Radio, snr_db: ArrayLike | None) -> np.ndarray:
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
    for value in given:
        require_range("snr_db", value, -limits.SNR_DB, limits.SNR_DB)
    return given
