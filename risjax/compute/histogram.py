"""The distribution of any number of values, in constant memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_BINS = 10_000  # up to the scale; a few more follow, since no bound is strict
_MOST = 2 * _BINS


class Histogram(NamedTuple):
    """Bin 0 holds the zeros, and bin i the values up to `scale · (i / 10,000)²`.

    So bins are finest near zero, where outage is decided, and counts add up exactly.
    """

    scale: float
    counts: np.ndarray
    """[curves, bins]"""

    def add(self, values: np.ndarray) -> "Histogram":
        """With more values [curves, n]."""
        bins = np.minimum(np.ceil(self._place(np.nan_to_num(values))), _MOST).astype(int)
        counts = np.stack([np.bincount(row, minlength=_MOST + 1) for row in bins])
        return self._replace(counts=self.counts + counts)

    def percentiles(self, percents: Sequence[float]) -> np.ndarray:
        """[curves, percents] as NumPy's, with each value at the middle of its bin."""

        def of(counts: np.ndarray) -> np.ndarray:
            ranks, below = np.divide(percents, 100) * (counts.sum() - 1), counts.cumsum()
            bins = np.searchsorted(below, [np.floor(ranks), np.ceil(ranks)], "right")
            low, high = self.scale * (np.maximum(bins - 0.5, 0) / _BINS) ** 2
            return low + (high - low) * (ranks % 1)

        return np.stack(list(map(of, self.counts)))

    def shares_up_to(self, values: Any) -> np.ndarray:
        """[curves, values] the share that is no higher than each."""
        places, edges = self._place(values), np.arange(_MOST + 1)
        return np.stack([np.interp(places, edges, x.cumsum() / x.sum()) for x in self.counts])

    def packed(self) -> list[str]:
        """For each curve, "bin:count" of the bins that hold anything."""
        return [" ".join(f"{i}:{row[i]}" for i in np.flatnonzero(row)) for row in self.counts]

    def unpacked(self, packed: Sequence[str]) -> "Histogram":
        counts = np.zeros((len(packed), _MOST + 1), np.int64)
        for row, text in zip(counts, packed, strict=True):
            bins, numbers = np.array([pair.split(":") for pair in text.split()], np.uint64).T
            row[bins] = numbers
        return self._replace(counts=counts)

    def _place(self, values: Any) -> np.ndarray:
        return _BINS * np.sqrt(np.maximum(np.asarray(values, float), 0) / self.scale)


def empty_histogram(scale: float) -> Histogram:
    """For values from zero to about `scale`."""
    return Histogram(scale, np.zeros((), np.int64))
