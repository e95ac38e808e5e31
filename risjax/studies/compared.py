"""Several rate studies as one, on the same rooms and drops."""

from typing import Any

import numpy as np

from risjax.compute.stages import Stage
from risjax.studies.per_room import RateStudy, StagedStudy


class ComparedStudy(StagedStudy):
    """Its result is [3, curves, points]: the means, their gains over the first curve, and the
    share of the drops whose bounds were not met."""

    curves: tuple[tuple[RateStudy, ...], ...]

    @property
    def metric(self) -> Any:
        return self.curves[0][0].metric

    def stages(self) -> list[Stage]:
        """Point by point, so that each one's channels are soon done with."""
        return [one.stages()[0] for point in zip(*self.curves, strict=True) for one in point]

    def joined(self, results: list[Any], xp: Any = np) -> Any:
        def by_curve(each: list[Any]) -> Any:
            flat = xp.stack([x[..., 0, 0] for x in each], axis=-1)
            return flat.reshape(*flat.shape[:-1], -1, len(self.curves)).swapaxes(-1, -2)

        rates = by_curve([one.mean for one in results])
        unmet = by_curve([xp.zeros_like(x.mean) if x.unmet is None else x.unmet for x in results])
        with np.errstate(invalid="ignore"):  # an endless power is refused afterwards
            return xp.stack([rates, rates - rates[..., :1, :], unmet], axis=-3)

    def room_bytes(self) -> int:
        return max(one.room_bytes() for curve in self.curves for one in curve)
