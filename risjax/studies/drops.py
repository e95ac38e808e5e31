"""A rate sweep's drops themselves, in place of their mean."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, PRNGKeyArray

from risjax.beamforming.scheduling import round_robin
from risjax.beamforming.schemes import scheme_of
from risjax.beamforming.slot import Row, Slot
from risjax.channels.defaults import in_real_units, is_given, needs_snr
from risjax.channels.drops import Drop
from risjax.channels.impulse import ImpulseResponses, taps_of
from risjax.channels.link import arrays_of
from risjax.channels.statistical import StatisticalScenario
from risjax.compute.batching import each, pick
from risjax.compute.meshes import on_any_mesh
from risjax.errors import InputError
from risjax.placement.rate_surrogate import DESIGN_SNR_DB
from risjax.radio.radio import Radio
from risjax.studies.per_room import RateStudy
from risjax.studies.running import study_chunks
from risjax.studies.sweeps import settled

_ROOM_BYTES = 2**30  # of the rows of one room, which are in memory together


class DropStudy(struct.PyTreeNode):
    """From a room's key to arrays by name, with a row for each drop, time slot and subcarrier."""

    rate: RateStudy
    paths: bool = struct.field(pytree_node=False, default=False)
    """Whether the impulse responses are among them."""

    @property
    def rows(self) -> int:
        radio, users, slots = self.rate.radio, self.rate.users, 1
        if radio.scheduler == "round-robin":
            slots = len(round_robin(users, min(users, radio.chains)))
        return self.rate.drops * slots * (radio.subcarriers if in_real_units(radio) else 1)

    def room_bytes(self) -> int:
        size = self.rows * self.rate.link_bytes()
        if size > _ROOM_BYTES:
            raise InputError(
                f"drops: one room's take {size >> 20:,} MB; use more rooms with fewer drops"
            )
        return max(size, self.rate.room_bytes())

    @on_any_mesh
    def __call__(self, key: PRNGKeyArray) -> dict[str, Array]:
        setting = self.rate.furnishing()(key)
        found = self.rate.linking().each_drop(setting, self._drop)
        found["rates"] += setting.misplaced
        return {name: jax.lax.collapse(x, 0, 4) for name, x in found.items()}

    def _drop(self, key: PRNGKeyArray, drop: Drop, links: Any) -> dict[str, Array]:
        """[slots, subcarriers, ...]"""
        (scheme,), (snr_db,) = self.rate.schemes, jnp.asarray(self.rate.snr_db)
        slot = Slot.of(scheme_of(scheme), key, drop, links, snr_db)
        taps = taps_of(drop) if self.paths else None
        if not drop.system.scheduler:
            return pick(self._slot(slot, taps), None)
        return each(lambda chosen: self._slot(slot._replace(chosen=chosen), taps), slot.schedule())

    def _slot(self, slot: Slot, taps: ImpulseResponses | None) -> dict[str, Array]:
        """Under a scheduler, its users are those in its seats."""
        drop, some = slot.drop, slice(None) if slot.chosen is None else slot.chosen
        served = slot.run(_of_subcarrier)
        shared = pick(served.beams, 0)._asdict() | {
            "users": drop.users[some],
            "snr_db": slot.snr_db,
        }
        shared |= {f"panel_{name}": x for name, x in drop.panels._asdict().items()}
        shared |= self.rate.landmarks(drop.room)
        if slot.chosen is not None:
            shared["seats"] = slot.chosen
        if slot.truth.behind is not None:
            shared["sides"] = slot.truth.behind[:, some].astype(jnp.int32)
        if taps:
            seated = taps._replace(
                direct=pick(taps.direct, some), from_panel=pick(taps.from_panel, np.s_[:, some])
            )
            for hop, found in seated._asdict().items():
                named = found._asdict() | {"delay_spread_ns": found.delay_spread_ns}
                shared |= {f"{hop}_{name}": x for name, x in named.items()}
        repeated = partial(jnp.repeat, repeats=len(served.rows["rates"]), axis=0)
        return served.rows | {name: repeated(jnp.asarray(x)[None]) for name, x in shared.items()}


def _of_subcarrier(row: Row) -> dict[str, Any]:
    found = {"precoder": row.precoders[0], "rates": row.rates, "frequency_ghz": row.frequency_ghz}
    return arrays_of(row.legs.channels) | found


def snr_of_drops(radio: Radio, family: Any, snr_db: Any) -> Any:
    for name in ("interference", "cooperation"):
        if getattr(radio, name):
            raise InputError(f"{name}: a data set holds one base station; write one for each")
    if np.size(snr_db) > 1:
        raise InputError("snr_db: a data set holds the beams for one SNR; give one")
    if is_given(snr_db) or isinstance(family, StatisticalScenario):
        return snr_db
    return DESIGN_SNR_DB if needs_snr(settled(family, radio, None)[1]) else None


def rows_of(
    study: DropStudy, rooms: int, seed: int, batch: int | None
) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """For each chunk, its number of rooms and their rows, which `room` numbers for `sweep_room`."""
    done = 0
    for count, found in study_chunks(study, seed, batch, range(rooms)):
        rows = {name: x.reshape(count * study.rows, *x.shape[2:]) for name, x in found.items()}
        yield count, rows | {"room": np.repeat(np.arange(done, done + count), study.rows)}
        done += count
