"""Whether ray tracing has followed enough reflections, and the remarks for when it has not."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from risjax import limits
from risjax.channels.free_space import noise_gain
from risjax.channels.system import System
from risjax.checks.arrays import is_traced
from risjax.errors import remark
from risjax.names import AUTO
from risjax.tracing.search import UNSETTLED_DB, UNSETTLED_SHARE, unsettled_share


class Settling(NamedTuple):
    """Of a traced map."""

    reflections: Any
    unsettled: Any
    """The share of the floor that the last of them still changed."""


def remark_on_map(maps: Sequence[Settling], wanted: Any) -> None:
    if is_traced(maps) or not wanted:
        return
    reflections, share = np.max(np.array(maps, float), axis=0)
    if share > UNSETTLED_SHARE:
        remark(_unsettled(int(reflections), f"{share:.0%} of the floor", wanted))


def remark_on_users(users: Sequence[Sequence[Any]], system: System) -> None:
    """From each user's `RayPath`s."""
    if not (wanted := system.propagation._reflections):
        return
    last: Any = limits.AUTO_REFLECTIONS if wanted == AUTO else wanted
    noise = noise_gain(system.stations.usual, system.users.usual, system.spectrum)
    total, earlier = (
        np.array(
            [
                sum(10 ** (x.gain_db / 10) for x in paths if x.kinds.count("R") < n)
                for paths in users
            ]
        )
        for n in (last + 1, last)
    )
    if share := unsettled_share(total, earlier, float(noise), np.ones(len(users), bool)):
        remark(_unsettled(last, f"{round(share * len(users))} of {len(users)} users", wanted))


def _unsettled(reflections: int, whom: str, wanted: Any) -> str:
    mend = "give a higher number" if wanted == AUTO else "set reflections to auto"
    return (
        f"ray tracing has not settled: reflection number {reflections} still adds over "
        f"{UNSETTLED_DB:g} dB for {whom}, so shadows may be too dark, and a RIS's gain too high; "
        + mend
    )
