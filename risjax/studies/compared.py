"""Several rate studies as one, on the same rooms and drops."""

from typing import Any

import numpy as np

from risjax.compute.stages import Stage
from risjax.studies.per_room import RateStudy, StagedStudy


class ComparedStudy(StagedStudy):
    """Its result is [2, curves, points]: the sum rates, and their gains over the first curve."""

    curves: tuple[tuple[RateStudy, ...], ...]

    @property
    def metric(self) -> Any:
        return self.curves[0][0].metric

    def stages(self) -> list[Stage]:
        """Point by point, so that each one's channels are soon done with."""
        return [one.stages()[0] for point in zip(*self.curves, strict=True) for one in point]

    def joined(self, results: list[Any], xp: Any = np) -> Any:
        flat = xp.stack([mean[..., 0, 0] for mean, _ in results], axis=-1)
        rates = flat.reshape(*flat.shape[:-1], -1, len(self.curves)).swapaxes(-1, -2)
        with np.errstate(invalid="ignore"):  # an endless power is refused afterwards
            return xp.stack([rates, rates - rates[..., :1, :]], axis=-3)

    def room_bytes(self) -> int:
        return max(one.room_bytes() for curve in self.curves for one in curve)
