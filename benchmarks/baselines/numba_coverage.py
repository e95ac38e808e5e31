"""The best pair in Q*, cell by cell in Numba, one room for each core at a time.

Written for speed: float32, branch-free inner loops that vectorise, and panels tested against the
dark cells only. The room is the paper's: 10 m square, with the base station in the middle.
"""

import numba
import numpy as np

SIDE, CENTRE, TURN = np.float32(10), np.float32(5), np.float32(2e-4)
kernel = numba.njit(fastmath=True, error_model="numpy")


@kernel
def mark_visible(
    vx: float, vy: float, xs: np.ndarray, ys: np.ndarray, obstacles: np.ndarray, seen: np.ndarray
) -> None:
    """Set `seen` for points (xs, ys). Obstacles are rows (x, y, r) or (x0, y0, x1, y1)."""
    seen[:] = 1
    for o in obstacles:
        ax, ay = o[0] - vx, o[1] - vy
        if len(o) == 3:
            tangent = ax * ax + ay * ay - o[2] * o[2]  # squared length of the tangents
            for i in range(len(xs)):
                px, py = xs[i] - vx, ys[i] - vy
                along = px * ax + py * ay
                hidden = (along > tangent) & (along * along >= tangent * (px * px + py * py))
                seen[i] &= np.uint8(not hidden)
        else:
            bx, by = o[2] - vx, o[3] - vy
            if ax * by < ay * bx:
                ax, ay, bx, by = bx, by, ax, ay
            turn = ax * by - ay * bx
            for i in range(len(xs)):
                px, py = xs[i] - vx, ys[i] - vy
                first, last = ax * py - ay * px, px * by - py * bx
                seen[i] &= np.uint8(not ((first >= 0) & (last >= 0) & (first + last > turn)))


@kernel
def candidates(obstacles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 1."""
    xs, ys = np.empty(2 * len(obstacles), np.float32), np.empty(2 * len(obstacles), np.float32)
    for k, o in enumerate(obstacles):
        ax, ay = o[0] - CENTRE, o[1] - CENTRE
        first = np.arctan2(ay, ax)
        if len(o) == 3:
            half = np.arcsin(o[2] / np.hypot(ax, ay))
            first, last = first - half, first + half
        else:
            last = np.arctan2(o[3] - CENTRE, o[2] - CENTRE)
            if np.sin(last - first) < 0:
                first, last = last, first
        for side, angle in enumerate((first - TURN, last + TURN)):
            reach = CENTRE / max(abs(np.cos(angle)), abs(np.sin(angle)))
            xs[2 * k + side] = CENTRE + reach * np.cos(angle)
            ys[2 * k + side] = CENTRE + reach * np.sin(angle)
    lit = np.empty(len(xs), np.uint8)
    mark_visible(CENTRE, CENTRE, xs, ys, obstacles, lit)
    if obstacles.shape[1] == 3:
        for o in obstacles:
            lit &= (xs - o[0]) ** 2 + (ys - o[1]) ** 2 > o[2] ** 2
    return xs[lit == 1], ys[lit == 1]


@kernel
def best_pair(obstacles: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> float:
    free, direct = np.ones(len(xs), np.uint8), np.empty(len(xs), np.uint8)
    if obstacles.shape[1] == 3:
        for o in obstacles:
            x, y, square = o[0], o[1], o[2] * o[2]
            for i in range(len(xs)):
                free[i] &= np.uint8((xs[i] - x) * (xs[i] - x) + (ys[i] - y) * (ys[i] - y) >= square)
    mark_visible(CENTRE, CENTRE, xs, ys, obstacles, direct)
    dark_x, dark_y, dark = np.empty_like(xs), np.empty_like(ys), 0
    for i in range(len(xs)):
        if free[i] > direct[i]:
            dark_x[dark], dark_y[dark] = xs[i], ys[i]
            dark += 1
    px, py = candidates(obstacles)
    views, best = np.empty((len(px), dark), np.uint8), 0
    for a in range(len(px)):
        mark_visible(px[a], py[a], dark_x[:dark], dark_y[:dark], obstacles, views[a])
        for b in range(a + 1):
            gained = np.int32(0)
            for i in range(dark):
                gained = np.int32(gained + (views[a, i] | views[b, i]))
            best = max(best, gained)
    return 1 - (dark - best) / free.sum()


@numba.njit(parallel=True)
def best_pairs(rooms: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    shares = np.empty(len(rooms))
    for r in numba.prange(len(rooms)):
        shares[r] = best_pair(rooms[r], xs, ys)
    return shares
