"""A whole `scan` drop of the paper's sizes in NumPy, batched over drops, in complex64.

Both codebooks are built once, and each scan is one dense matrix product, unless the panels' is
asked to be `separable`. Given one drop at a time, this is also the plain loop.
"""

from typing import NamedTuple

import numpy as np

STATION = np.float32([5, 5, 3])
PATHS, NLOS_POWER, TIE = 3, 1e-3, 1e-5


class Drops(NamedTuple):
    walls: np.ndarray  # [D, I, 2, 2]
    panels: np.ndarray  # [D, J, 3]
    facing: np.ndarray  # [D, J, 2]
    users: np.ndarray  # [D, K, 3]


def response(first: np.ndarray, second: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Of a planar array, as the product of its two lines, from the two direction cosines."""

    def line(cosine: np.ndarray, count: int) -> np.ndarray:
        phases = np.float32(np.pi) * cosine[..., None] * np.arange(count, dtype=np.float32)
        values = np.empty(phases.shape, np.complex64)  # real sines are faster than a complex exp
        values.real, values.imag = np.cos(phases), np.sin(phases)
        return values

    both = line(first, shape[0])[..., :, None] * line(second, shape[1])[..., None, :]
    return both.reshape(*first.shape, -1)


def _angles(thetas: tuple[float, float], phis: tuple[float, float], count: int) -> list[np.ndarray]:
    steps = (np.arange(count) + 0.5) / count
    grids = np.meshgrid(*(a + (b - a) * steps for a, b in (thetas, phis)), indexing="ij")
    return [grid.ravel().astype(np.float32) for grid in grids]


_theta, _phi = _angles((np.pi / 2, np.pi), (-np.pi, np.pi), 16)
STATION_BOOK = (
    response(np.sin(_theta) * np.cos(_phi), np.sin(_theta) * np.sin(_phi), (4, 4)).conj() / 4
)
_theta, _phi = _angles((0, np.pi), (-np.pi / 2, np.pi / 2), 64)
PANEL_BOOK = response(np.sin(_theta) * np.sin(_phi), np.cos(_theta), (8, 8)).conj()


def _separable_books() -> tuple[np.ndarray, np.ndarray]:
    """PANEL_BOOK's factors: [elevation, vertical], and [elevation, lag's part, azimuth].

    A line's power is r₀ + 2 Re Σₗ rₗ exp(jlψ), for its autocorrelation r. So a real product with
    15 terms gives powers outright, where a complex one would leave amplitudes to be squared.
    """
    book = PANEL_BOOK.reshape(64, 64, 8, 8)
    lags = book[:, :, 1:, 0].mT
    horizontal = np.concatenate([np.ones_like(lags.real[:, :1]), 2 * lags.real, -2 * lags.imag], 1)
    return book[:, 0, 0].copy(), horizontal


VERTICAL_BOOK, HORIZONTAL_BOOK = _separable_books()


def clear(start: np.ndarray, end: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """[D, n] whether lines [D, n, 3] cross no wall."""

    def cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]

    ray, a = (end - start)[:, :, None, :2], walls[:, None, :, 0] - start[:, :, None, :2]
    b = walls[:, None, :, 1] - start[:, :, None, :2]
    crossed = (cross(ray, a) * cross(ray, b) <= 0) & (cross(a, b) * cross(b - a, ray - a) < 0)
    return ~crossed.any(axis=-1)


def paths(
    rng: np.random.Generator, leg: np.ndarray, seen: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """Gains, and directions at both ends, of the line of sight and the scattered paths."""
    distance, shape = np.linalg.norm(leg, axis=-1, keepdims=True), (*seen.shape, count)
    scattered = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    gains = np.concatenate(
        [seen[..., None] / distance, scattered * (NLOS_POWER / 2 / PATHS) ** 0.5], -1
    )

    def directions(sight: np.ndarray) -> np.ndarray:
        theta, phi = np.float32(np.pi) * (rng.random((2, *shape), np.float32) - 0.5)
        drawn = [np.sin(theta) * np.cos(2 * phi), np.sin(theta) * np.sin(2 * phi), np.cos(theta)]
        return np.concatenate([sight[..., None, :], np.stack(drawn, -1)], axis=-2)

    return gains, directions(leg / distance), directions(-leg / distance)


def best_beam(amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.abs(amplitudes)
    best = sizes.max(axis=-1)
    return best**2, (sizes >= (1 - TIE / 2) * best[..., None]).argmax(axis=-1)


def autocorrelations(cascade: np.ndarray) -> np.ndarray:
    """[elevation, 15, scan], of the horizontal lines left once the vertical axis is contracted."""
    elements = np.ascontiguousarray(cascade.reshape(-1, 8, 8).T).reshape(8, -1)
    lines = (VERTICAL_BOOK @ elements).reshape(64, 8, -1)
    mirrored, parts = lines.conj(), np.empty((64, 15, lines.shape[-1]), np.float32)
    for lag in range(8):
        sums = (lines[:, lag:] * mirrored[:, : 8 - lag]).sum(axis=1)
        parts[:, lag] = sums.real
        if lag:
            parts[:, 7 + lag] = sums.imag
    return parts


def separable_scan(cascade: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`best_beam` of the panel's codebook, one axis at a time."""
    parts = autocorrelations(cascade)
    # Scans come last, so that maxima vectorise; a few elevations at a time stay in the cache.
    peaks = np.concatenate(
        [(HORIZONTAL_BOOK[e : e + 8].mT @ parts[e : e + 8]).max(axis=1) for e in range(0, 64, 8)]
    )
    best = peaks.max(axis=0)
    enough = (1 - TIE) * best
    elevation = (peaks >= enough).argmax(axis=0)
    powers = (parts[elevation, :, np.arange(len(best))][:, None] @ HORIZONTAL_BOOK[elevation])[:, 0]
    # This product may round differently from the first.
    azimuth = (powers >= np.minimum(enough, powers.max(axis=1))[:, None]).argmax(axis=1)
    return best.reshape(cascade.shape[:-1]), (64 * elevation + azimuth).reshape(cascade.shape[:-1])


def dense_scan(cascade: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return best_beam((cascade.reshape(-1, 64) @ PANEL_BOOK.T).reshape(*cascade.shape[:-1], -1))


def sum_rates(
    drops: Drops,
    rng: np.random.Generator,
    snr_db: float,
    scattered: int = PATHS,
    *,
    separable: bool = False,
) -> np.ndarray:
    walls, panels, facing, users = drops
    count, each = len(walls), np.arange(len(walls))
    origin = np.broadcast_to(STATION, users.shape)
    along = np.abs(facing[..., ::-1])  # towards +x or +y, on the walls of a rectangle

    def at_station(u: np.ndarray) -> np.ndarray:
        return response(u[..., 0], u[..., 1], (8, 4))

    def at_panel(u: np.ndarray) -> np.ndarray:
        axis = along.reshape(count, 2, *(1,) * (u.ndim - 3), 2)
        return response(u[..., 0] * axis[..., 0] + u[..., 1] * axis[..., 1], u[..., 2], (8, 8))

    gains, out, _ = paths(rng, users - STATION, clear(origin, users, walls), scattered)
    direct = (gains[:, :, None] @ at_station(out))[:, :, 0]
    gains, out, back = paths(rng, panels - STATION, clear(origin, panels, walls), scattered)
    departing, arriving = at_station(out), at_panel(back)
    to_panel = arriving.mT @ (gains[..., None] * departing)
    seen = clear(np.repeat(panels, 2, axis=1), np.tile(users, (1, 2, 1)), walls).reshape(
        count, 2, 2
    )
    gains, out, _ = paths(rng, users[:, None] - panels[:, :, None], seen, scattered)
    from_panel = (gains[..., None, :] @ at_panel(out))[..., 0, :]

    direct_gain, direct_beam = best_beam(
        (direct[..., :16].reshape(-1, 16) @ STATION_BOOK.T).reshape(count, 2, -1)
    )
    pointing, undo = departing[:, :, 0, :16].conj() / 4, arriving[:, :, 0].conj()
    cascade = from_panel * ((to_panel[..., :16] @ pointing[..., None])[..., 0] * undo)[:, :, None]
    cascade[..., 0] += pointing @ direct[..., :16].mT  # the leak, whose phase no beam changes
    panel_gain, panel_beam = (separable_scan if separable else dense_scan)(cascade)

    gains = np.concatenate([direct_gain[:, None], panel_gain], axis=1)
    analog, reflection = (
        np.zeros((count, 2, 16), np.complex64),
        np.zeros((count, 2, 64), np.complex64),
    )
    for _ in range(2):
        best = gains.max(axis=(1, 2), keepdims=True)
        route, user = np.divmod((gains >= (1 - TIE) * best).reshape(count, -1).argmax(axis=1), 2)
        d = each[(route == 0) & (best.ravel() > 0)]
        analog[d, user[d]] = STATION_BOOK[direct_beam[d, user[d]]]
        d = each[route > 0]
        analog[d, user[d]] = pointing[d, route[d] - 1]
        reflection[d, route[d] - 1] = (
            PANEL_BOOK[panel_beam[d, route[d] - 1, user[d]]] * undo[d, route[d] - 1]
        )
        gains[each, :, user], gains[d, route[d]] = 0, 0

    whole = direct + ((from_panel * reflection[:, :, None]) @ to_panel).sum(axis=1)
    effective = (whole.reshape(count, 2, 2, 16) * analog[:, None]).sum(axis=-1)
    served = analog.any(axis=-1)
    effective *= served[..., None]
    precoder = np.linalg.pinv(effective, rcond=1e-5) * served[:, None]
    precoder /= np.maximum(np.linalg.norm(precoder, axis=1, keepdims=True), 1e-30)
    received = np.abs(effective @ precoder) ** 2 * 10 ** (snr_db / 10) / 2
    signal, interference = received[:, [0, 1], [0, 1]], received[:, [0, 1], [1, 0]]
    return np.log2(1 + signal / (1 + interference)).sum(axis=1)


def in_batches(
    drops: Drops, size: int, seed: int, scattered: int = PATHS, *, separable: bool = False
) -> np.ndarray:
    rng, starts = np.random.default_rng(seed), range(0, len(drops.walls), size)
    parts = (Drops(*(x[start : start + size] for x in drops)) for start in starts)
    return np.concatenate(
        [sum_rates(part, rng, 10.0, scattered, separable=separable) for part in parts]
    )
