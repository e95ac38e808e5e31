"""Coverage of the paper's rooms in NumPy: a loop over rooms, vectorised over cells.

Panels are tested against the dark cells only. Obstacles are rows (x, y, r) or (x0, y0, x1, y1).
"""

import numpy as np

SIDE, CENTRE, TURN, GRID = 10.0, 5.0, 2e-4, 128
_TICKS = ((np.arange(GRID) + 0.5) * SIDE / GRID).astype(np.float32)
XS, YS = (axis.ravel() for axis in np.meshgrid(_TICKS, _TICKS))


def visible(
    vx: float, vy: float, xs: np.ndarray, ys: np.ndarray, obstacles: np.ndarray
) -> np.ndarray:
    """Which free points (xs, ys) a viewer sees."""
    px, py, hidden = xs - np.float32(vx), ys - np.float32(vy), np.zeros(len(xs), bool)
    square = px * px + py * py if obstacles.shape[1] == 3 else None
    for x, y, *rest in obstacles.tolist():
        ax, ay = x - vx, y - vy
        if square is not None:
            tangent, along = ax * ax + ay * ay - rest[0] ** 2, px * ax + py * ay
            hidden |= (along > tangent) & (along * along >= tangent * square)
        else:
            bx, by = rest[0] - vx, rest[1] - vy
            if ax * by < ay * bx:
                ax, ay, bx, by = bx, by, ax, ay
            first, last = ax * py - ay * px, px * by - py * bx
            hidden |= (first >= 0) & (last >= 0) & (first + last > ax * by - ay * bx)
    return ~hidden


def outside_circles(xs: np.ndarray, ys: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
    free = np.ones(len(xs), bool)
    for x, y, radius in obstacles.tolist() if obstacles.shape[1] == 3 else ():
        free &= (xs - x) ** 2 + (ys - y) ** 2 >= radius**2
    return free


def candidates(obstacles: np.ndarray) -> np.ndarray:
    """Algorithm 1: [T, 2], clockwise from (0, 0)."""
    ax, ay = obstacles[:, 0] - CENTRE, obstacles[:, 1] - CENTRE
    first = np.arctan2(ay, ax)
    if obstacles.shape[1] == 3:
        half = np.arcsin(obstacles[:, 2] / np.hypot(ax, ay))
        first, last = first - half, first + half
    else:
        last = np.arctan2(obstacles[:, 3] - CENTRE, obstacles[:, 2] - CENTRE)
        first, last = np.where(np.sin(last - first) < 0, (last, first), (first, last))
    angles = np.concatenate([first - TURN, last + TURN])
    angles = angles[np.argsort((1.25 * np.pi - angles) % (2 * np.pi))]
    rays = np.stack([np.cos(angles), np.sin(angles)])
    xs, ys = CENTRE + CENTRE * rays / np.abs(rays).max(axis=0)
    lit = visible(CENTRE, CENTRE, xs, ys, obstacles) & outside_circles(xs, ys, obstacles)
    return np.stack([xs[lit], ys[lit]], axis=1)


def dark_cells(obstacles: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The free cells that the base station does not see, and the number of free cells."""
    free = outside_circles(XS, YS, obstacles)
    dark = free & ~visible(CENTRE, CENTRE, XS, YS, obstacles)
    return XS[dark], YS[dark], np.count_nonzero(free)


def coverage(obstacles: np.ndarray, panels: np.ndarray) -> float:
    """With lit panels at [J, 2]."""
    xs, ys, free = dark_cells(obstacles)
    for x, y in panels.tolist():
        still = ~visible(x, y, xs, ys, obstacles)
        xs, ys = xs[still], ys[still]
    return 1 - len(xs) / free


def best_pair(obstacles: np.ndarray) -> float:
    xs, ys, free = dark_cells(obstacles)
    views = [visible(x, y, xs, ys, obstacles) for x, y in candidates(obstacles).tolist()]
    if not views:
        return 1 - len(xs) / free
    words = np.packbits(views, axis=1)
    return 1 - (len(xs) - np.bitwise_count(words[:, None] | words[None]).sum(axis=-1).max()) / free


def best_pairs(rooms: np.ndarray) -> np.ndarray:
    return np.array([best_pair(obstacles) for obstacles in rooms])
