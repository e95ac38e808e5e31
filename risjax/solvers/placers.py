"""Any placement method, with its options, as a pure function."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

from risjax import limits
from risjax.channels.advice import ignored_by_channel
from risjax.channels.defaults import for_link, in_real_units, room_for
from risjax.channels.own import radio_of_station
from risjax.channels.system import resolve
from risjax.checks.arrays import Key, is_traced, on_host
from risjax.checks.calls import checked
from risjax.checks.registry import Method
from risjax.checks.values import GridSize
from risjax.compute.meshes import on_any_mesh
from risjax.compute.programs import kernel
from risjax.errors import InputError, remark, require_range
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID
from risjax.geometry.room import USER_HEIGHT, Panels, Room, no_panels
from risjax.learning.networks import Network, remark_if_unsuited
from risjax.learning.pretrained import network_for
from risjax.names import NETWORK_METHODS
from risjax.placement.candidates import MOUNT_STEP, mount_count
from risjax.placement.methods import method_of
from risjax.placement.rate_surrogate import DESIGN_SNR_DB
from risjax.placement.survey import Placed, Survey
from risjax.radio.radio import Radio


class Placer(struct.PyTreeNode):
    """A placement method with its options. Make one with `make_placer`.

    Attributes:
        method: The method's name, or your function.
        count: The number of RIS panels to place, J.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        mounts: The number of wall positions that "optimal" tries.
        users: The number of users in each drop of "max-rate".
        network: The weights of a learned method.
        radio: The radio that "max-rate" places for.
        snr_db: The SNR P/N₀ in dB that it places for.
        user_height: The height of its users in metres.
    """

    method: str | Callable[..., Any] = struct.field(pytree_node=False)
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
        """Place RIS panels in one room. It works under `jit` and `vmap`.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.
            room: One room, from `make_room`, `random_room` or `Scene.make_room`.
            panels: The RIS panels that the room has already.

        Returns:
            The new `Panels`. Absent ones pad them where there are too few candidates.
        """
        if self.network is not None:
            remark_if_unsuited(self.network, room, self.count)
        place_in = (
            on_any_mesh(_place_in) if callable(self.method) else _compiled
        )  # it may use NumPy
        return place_in(self, key, room, panels)


def _place_in(placer: Placer, key: PRNGKeyArray, room: Room, panels: Panels | None) -> Panels:
    return place(placer, key, Survey(room, panels, placer.grid, placer.count)).panels


_compiled = kernel()(_place_in)


def place(placer: Placer, key: PRNGKeyArray, survey: Survey) -> Placed:
    return method_of(placer.method)(placer, key, survey) if placer.count else Placed(no_panels())


def _settings_on_host(room: Room, **others: Any) -> None:
    on_host(**others)


@checked(_settings_on_host, possible_heights)
def make_placer(
    method: Method,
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
    """Turn a placement method into a pure function, for `jit` and `vmap`.

    Here "optimal" is a swap search. `plan_placement` also proves its answer.

    Args:
        method: The placement method. It is "optimal", "full-search", "greedy", "max-rate",
            "supervised", "unsupervised", "learned", "learned-rate", "custom", "random", or your own
            function `f(key, room, count) -> Panels`.
        room: One example, which settles the number of wall positions and the network. For "optimal"
            and the networks it must not be traced.
        count: The number of RIS panels to place, J.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        step: The distance in metres between the wall positions of the method "optimal".
        network: Weights to use in place of the shipped ones.
        radio: The radio that "max-rate" places for.
        snr_db: The SNR P/N₀ in dB that it places for; by default 10, or in real units that of the
            link budget.
        users: The number of users in each of its drops; by default one for each sub-array.
        user_height: Their height in metres.

    Returns:
        A `Placer`. Call it as `placer(key, room)`.

    >>> square = [[0, 0], [10, 0], [10, 10], [0, 10]]
    >>> room = rj.make_room(square, [[5, 5]], walls=[[[7, 3], [7, 7]]])
    >>> panels = rj.make_placer("greedy", room, 1)(jax.random.key(0), room)
    >>> bool(rj.coverage(room, panels) > rj.coverage(room) + 0.1)
    True
    """
    takes = method_of(method).needs
    require_range("the number of RIS panels", count, 0, limits.PANELS)
    if users is not None:
        require_range("users", users, 1, limits.USERS)
    if network is not None and "network" not in takes:
        raise InputError(f"only these methods take weights: {', '.join(NETWORK_METHODS)}")
    if is_traced(room) and {"mounts", "network"} & {*takes}:
        raise InputError(
            f"room is traced, but the method '{method}' must see one example on the host; "
            "make the placer outside jit, and call it inside"
        )
    if "network" in takes:
        network = network_for(str(method), room, count, network=network) if count else None
    radio = for_link(radio or Radio(), room, snr_db) if radio or "radio" in takes else None
    is_other = radio and (in_real_units(radio) or radio.chains != 2)
    is_other = is_other or (snr_db is not None and abs(snr_db - DESIGN_SNR_DB) > 10)
    if method == "learned-rate" and is_other:
        remark(
            "'learned-rate' was trained for two users on the paper's channel at 10 dB; "
            "'max-rate' places for your radio"
        )
    if room.zones is not None and method == "max-rate":
        remark("'max-rate' places for users all over the floor, and ignores the zones")
    with jax.ensure_compile_time_eval():
        mounts = 0 if is_traced(room) else mount_count(room, step)
    placer = Placer(method, count, grid, mounts, network=network)
    if radio is None or "radio" not in takes:
        return placer
    radio.check(users=radio.chains if users is None else users, panels=0)
    ignored_by_channel(radio, room_for(radio, room), user_height=user_height)
    radio = (
        radio
        if radio.interference
        else radio_of_station(radio, resolve(radio, room).stations.at(0))
    )
    if snr_db is None:
        with jax.ensure_compile_time_eval():
            snr_db = float(radio.snr_db) if in_real_units(radio) else DESIGN_SNR_DB
    require_range("snr_db", snr_db, -limits.SNR_DB, limits.SNR_DB)
    return placer.replace(
        users=users, radio=radio, snr_db=np.float32(snr_db), user_height=np.float32(user_height)
    )
