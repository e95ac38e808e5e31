"""The best pair in Q*, by one interval a row in 64-bit words, in Numba on one core.

A map is `uint64` [2 * 128]: the left halves of all rows, then the right halves, so that loops
vectorise along the rows. The room is the paper's. Lengths are in cells, from the first cell's
centre, and obstacles are rows (x, y, r) or (x0, y0, x1, y1).
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

GRID, BAND = 128, 32  # rows are shaded by whole bands, which leaves no scalar remainder
ZERO, HALF, END, FAR = np.float32([0, 0.5, GRID, 1e30])
CELLS_A_METRE, CENTRE, TURN, FLAT = np.float32([GRID / 10, (GRID - 1) / 2, 2e-4, 1e-9])
NONE, FULL, WORD = np.uint64([0, 2**64 - 1, 64])
ROWS = np.arange(GRID, dtype=np.float32)

# Nothing here allocates, so reference counts would be pure cost.
kernel = numba.njit(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)

Segment = tuple[float, float, float, float]


@intrinsic
def count_bits(_: Any, word: Any) -> tuple[Any, Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(*arguments)

    return numba.int64(word), emit


@kernel
def count_either(one: np.ndarray, other: np.ndarray) -> int:
    cells = 0
    for i in range(2 * GRID):
        cells += count_bits(one[i] | other[i])
    return cells


@kernel
def larger(a: float, b: float) -> float:
    return a if a > b else b


@kernel
def smaller(a: float, b: float) -> float:
    return a if a < b else b


@kernel
def next_column(x: float) -> int:
    return np.int32(np.ceil(smaller(larger(x, ZERO), END)))


@kernel
def ones_from(bit: int) -> int:
    return FULL << bit if bit < WORD else NONE


@kernel
def from_column(column: int) -> tuple[int, int]:
    """Both halves of a row, set from this column to the end."""
    left = np.uint64(column)
    return ones_from(left), ones_from(np.uint64(np.uint32(max(column, np.uint32(64)))) - WORD)


@kernel
def fill_band(cells: np.ndarray, top: int, spans: np.ndarray) -> None:
    """Set the columns [spans[i], spans[BAND + i]) of each row top + i."""
    for i in range(BAND):
        low, high = from_column(spans[i]), from_column(spans[BAND + i])
        cells[np.uint64(top + i)] |= low[0] & ~high[0]
        cells[np.uint64(top + i + GRID)] |= low[1] & ~high[1]


@kernel
def screen(obstacle: np.ndarray, x: float, y: float) -> Segment:
    """The ends of what blocks the view, counter-clockwise and relative to the viewer.

    A circle hides the same free floor as the chord between its tangent points.
    """
    ax, ay = obstacle[0] - x, obstacle[1] - y
    if len(obstacle) == 4:
        bx, by = obstacle[2] - x, obstacle[3] - y
        return (ax, ay, bx, by) if ax * by > ay * bx else (bx, by, ax, ay)
    square, radius = ax * ax + ay * ay, obstacle[2]
    tangent = larger(square - radius * radius, ZERO)  # squared
    along, across = tangent / square, radius * np.sqrt(tangent) / square
    mx, my, dx, dy = along * ax, along * ay, -across * ay, across * ax
    return mx - dx, my - dy, mx + dx, my + dy


@kernel
def bound(column: float, dx: float, dy: float) -> tuple[float, float, float]:
    """Left of a line from `column` along (dx, dy), as `low <= x - slope * rise <= high`."""
    slope = dx / (dy if abs(dy) > FLAT else FLAT)
    return (slope, column, FAR) if dy < -FLAT else (slope, -FAR, column)


@kernel
def shade(cells: np.ndarray, ends: Segment, x: float, y: float, spans: np.ndarray) -> None:
    """Set the cells behind a screen: between the rays past its ends, and beyond it."""
    ax, ay, bx, by = ends
    first, last = bound(x, ax, ay), bound(x, -bx, -by)
    beyond = bound(x + ax, ax - bx, ay - by)
    nearest = y + (smaller(ay, by) if ay > 0 else larger(ay, by))
    start = next_column(nearest) if ay > 0 and by > 0 else 0
    stop = next_column(nearest) if ay < 0 and by < 0 else GRID
    for top in range(start & -BAND, stop, BAND):
        for i in range(BAND):
            rise = ROWS[i] + (np.float32(top) - y)
            p, q, r = first[0] * rise, last[0] * rise, beyond[0] * (rise - ay)
            spans[i] = next_column(larger(larger(p + first[1], q + last[1]), r + beyond[1]))
            spans[BAND + i] = next_column(
                smaller(smaller(p + first[2], q + last[2]), r + beyond[2])
            )
        fill_band(cells, top, spans)


@kernel
def shade_all(
    cells: np.ndarray, obstacles: np.ndarray, x: float, y: float, spans: np.ndarray
) -> None:
    for obstacle in obstacles:
        shade(cells, screen(obstacle, x, y), x, y, spans)


@kernel
def fill_disc(cells: np.ndarray, x: float, y: float, radius: float, spans: np.ndarray) -> None:
    for top in range(next_column(y - radius) & -BAND, next_column(y + radius), BAND):
        for i in range(BAND):
            rise = ROWS[i] + (np.float32(top) - y)
            half = np.sqrt(larger(radius * radius - rise * rise, ZERO))
            spans[i], spans[BAND + i] = next_column(x - half), next_column(x + half)
        fill_band(cells, top, spans)


@kernel
def is_lit(obstacles: np.ndarray, screens: np.ndarray, x: float, y: float) -> bool:
    """Whether the base station sees a free point, which is given relative to it."""
    hidden = False
    for k in range(len(obstacles)):
        ax, ay, bx, by = screens[k, 0], screens[k, 1], screens[k, 2], screens[k, 3]
        first, last = ax * y - ay * x, x * by - y * bx
        hidden |= (first >= 0) & (last >= 0) & (first + last > ax * by - ay * bx)
        if obstacles.shape[1] == 3:
            dx, dy = CENTRE + x - obstacles[k, 0], CENTRE + y - obstacles[k, 1]
            hidden |= dx * dx + dy * dy <= obstacles[k, 2] * obstacles[k, 2]
    return not hidden


@kernel
def find_candidates(obstacles: np.ndarray, screens: np.ndarray, places: np.ndarray) -> int:
    """Algorithm 1: write the lit candidates to `places`, and count them."""
    for k in range(len(obstacles)):
        ends = screen(obstacles[k], CENTRE, CENTRE)
        screens[k, 0], screens[k, 1], screens[k, 2], screens[k, 3] = ends
    count = 0
    for ends in screens:
        for x, y, turn in ((ends[0], ends[1], -TURN), (ends[2], ends[3], TURN)):
            x, y = x - turn * y, y + turn * x
            reach = HALF * END / larger(abs(x), abs(y))
            places[count, 0], places[count, 1] = CENTRE + reach * x, CENTRE + reach * y
            count += is_lit(obstacles, screens, reach * x, reach * y)
    return count


@kernel
def mark_settled(
    settled: np.ndarray, obstacles: np.ndarray, shadow: np.ndarray, spans: np.ndarray
) -> int:
    """Set the cells that need no panel, solid or seen directly, and count the free cells."""
    for i in range(2 * GRID):
        settled[i] = shadow[i] = NONE
    free = GRID * GRID
    if obstacles.shape[1] == 3:
        for circle in obstacles:
            fill_disc(settled, circle[0], circle[1], circle[2], spans)
        free -= count_either(settled, settled)
    shade_all(shadow, obstacles, CENTRE, CENTRE, spans)
    for i in range(2 * GRID):
        settled[i] |= ~shadow[i]
    return free


@kernel
def best_gain(
    obstacles: np.ndarray,
    places: np.ndarray,
    settled: np.ndarray,
    views: np.ndarray,
    gains: np.ndarray,
    spans: np.ndarray,
) -> int:
    """The most dark cells that two of the places see."""
    best = 0
    for a in range(len(places)):
        view = views[a]
        for i in range(2 * GRID):
            view[i] = settled[i]
        shade_all(view, obstacles, places[a, 0], places[a, 1], spans)
        for i in range(2 * GRID):
            view[i] = ~view[i]
        gains[a] = count_either(view, view)
        best = max(best, gains[a])
        for b in range(a):
            if gains[a] + gains[b] > best:  # a pair sees no more than its two parts
                best = max(best, count_either(view, views[b]))
    return best


@numba.njit(fastmath=True, error_model="numpy")
def best_pairs(obstacles: np.ndarray) -> np.ndarray:
    """Coverage [rooms], from float32 obstacles [rooms, I, 4 or 3] in metres."""
    rooms, count, width = obstacles.shape
    shares, room = np.empty(rooms), np.empty((count, width), np.float32)
    screens, places = np.empty((count, 4), np.float32), np.empty((2 * count, 2), np.float32)
    settled, shadow = np.empty(2 * GRID, np.uint64), np.empty(2 * GRID, np.uint64)
    views, gains = np.empty((2 * count, 2 * GRID), np.uint64), np.empty(2 * count, np.int64)
    spans = np.empty(2 * BAND, np.uint32)
    for r in range(rooms):
        for k, j in np.ndindex(count, width):
            is_radius = width == 3 and j == 2
            room[k, j] = obstacles[r, k, j] * CELLS_A_METRE - (ZERO if is_radius else HALF)
        free = mark_settled(settled, room, shadow, spans)
        dark = GRID * GRID - count_either(settled, settled)
        lit = places[: find_candidates(room, screens, places)]
        shares[r] = 1 - (dark - best_gain(room, lit, settled, views, gains, spans)) / free
    return shares
