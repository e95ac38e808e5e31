"""A rate sweep's drops themselves, in place of their mean."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, PRNGKeyArray

from risjax.beamforming.slot import Slot
from risjax.channels.defaults import is_given, needs_snr
from risjax.channels.impulse import taps_of
from risjax.channels.models import is_wide
from risjax.channels.radio import Radio
from risjax.channels.star import StarSurface, with_sides
from risjax.channels.statistical import StatisticalScenario
from risjax.channels.wideband import Band
from risjax.compute.averaging import room_numbers
from risjax.compute.mapping import run_chunks
from risjax.compute.styles import fast_compile, for_its_device
from risjax.errors import InputError
from risjax.placement.rate_surrogate import DESIGN_SNR_DB
from risjax.studies.per_room import RateStudy, style_for
from risjax.studies.records import study_job
from risjax.studies.sweeps import settled

_ROOM_BYTES = 2**30  # of the rows of one room, which are in memory together


class DropStudy(struct.PyTreeNode):
    """From a room's key to arrays by name, with a row for each drop and subcarrier."""

    rate: RateStudy
    paths: bool = struct.field(pytree_node=False, default=False)
    """Whether the impulse responses are among them."""

    @property
    def rows(self) -> int:
        radio = self.rate.radio
        return self.rate.drops * (radio.subcarriers if is_wide(radio) else 1)

    @for_its_device
    def __call__(self, key: PRNGKeyArray) -> dict[str, Array]:
        room, (added,), misplaced = self.rate.furnished(key)
        found = self.rate.each_drop(key, room, added, self._drop)
        found["rates"] += misplaced
        return {name: jax.lax.collapse(x, 0, 2) for name, x in found.items()}

    def _drop(self, key: PRNGKeyArray, band: Band) -> dict[str, Array]:
        radio, room, panels, link = band.radio, band.room, band.panels, band.link
        (scheme,), (snr_db,) = self.rate.schemes, jnp.asarray(self.rate.snr_db)
        sided = with_sides(radio, panels, band.users)
        beams, rows = Slot.of(scheme, key, link, sided, snr_db, band).run(dict)
        shared = beams._asdict() | {
            **{"users": band.users, "snr_db": snr_db},
            **{f"panel_{name}": x for name, x in panels._asdict().items()},
            **self.rate.landmarks(room),
        }
        if isinstance(sided.surface, StarSurface):
            shared["sides"] = jnp.asarray(sided.surface.sides, jnp.int32)
        if self.paths:
            responses = taps_of(band.key, room, panels, band.users, radio, band.station)
            for hop, taps in responses._asdict().items():
                named = taps._asdict() | {"delay_spread_ns": taps.delay_spread_ns}
                shared |= {f"{hop}_{name}": x for name, x in named.items()}
        repeated = partial(jnp.repeat, repeats=len(rows["rates"]), axis=0)
        return rows | {name: repeated(jnp.asarray(x)[None]) for name, x in shared.items()}


def snr_of_drops(radio: Radio, family: Any, snr_db: Any) -> Any:
    if radio.interference:
        raise InputError("interference: a data set holds one base station; write one for each")
    if np.size(snr_db) > 1:
        raise InputError("snr_db: a data set holds the beams for one SNR; give one")
    if is_given(snr_db) or isinstance(family, StatisticalScenario):
        return snr_db
    return DESIGN_SNR_DB if needs_snr(settled(family, radio, None)[1]) else None


def rows_of(
    study: DropStudy, rooms: int, seed: int, batch: int | None
) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """For each chunk, its number of rooms and their rows, which `room` numbers for `sweep_room`."""
    size = study.rows * study.rate.link_bytes()
    if size > _ROOM_BYTES:
        raise InputError(
            f"drops: one room's take {size >> 20:,} MB; use more rooms with fewer drops"
        )
    chunks = partial(run_chunks, study_job(study, seed), room_numbers, range(rooms), batch)
    done = 0
    with fast_compile(style_for(rooms * study.rate.effort())):
        for count, found in chunks(max(size, study.rate.room_bytes())):
            rows = {name: x.reshape(count * study.rows, *x.shape[2:]) for name, x in found.items()}
            if not np.isfinite(rows["rates"]).all():
                raise InputError("a function of yours gave NaN, infinity or an impossible RIS")
            yield count, rows | {"room": np.repeat(np.arange(done, done + count), study.rows)}
            done += count
