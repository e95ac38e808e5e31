"""The paper's equations and algorithms, literally: float64, dense codebooks, Python loops."""

import numpy as np


def direction(theta, phi):
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def unit(vector):
    return np.asarray(vector, float) / np.linalg.norm(vector)


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def lattice(shape, axes):
    """Element positions in half wavelengths, the second index running fastest."""
    return np.array([i * axes[0] + j * axes[1] for i in range(shape[0]) for j in range(shape[1])])


def response(elements, towards):
    return np.exp(1j * np.pi * elements @ unit(towards))


def station_elements(radio):
    axes = np.eye(3)[["xyz".index(name) for name in radio.plane]]
    corners = lattice(radio.subarrays, axes * np.array(radio.subarray_elements)[:, None])
    return np.concatenate([corner + lattice(radio.subarray_elements, axes) for corner in corners])


def panel_elements(radio, facing):
    along = np.array([facing[1], -facing[0], 0.0])
    along *= np.sign(along[0] if abs(along[0]) > 1e-9 else along[1])
    return lattice(radio.panel_elements, [along, np.array([0, 0, 1.0])])


def upright_directions(counts, normal):
    thetas, phis = midpoints(0, np.pi, counts[0]), midpoints(-np.pi / 2, np.pi / 2, counts[1])
    return [direction(theta, normal + phi) for theta in thetas for phi in phis]


def station_directions(radio):
    counts = radio.station_beams
    if radio.plane != "xy":
        return upright_directions(counts, 0 if radio.plane == "yz" else np.pi / 2)
    thetas, phis = midpoints(np.pi / 2, np.pi, counts[0]), midpoints(-np.pi, np.pi, counts[1])
    return [direction(theta, phi) for theta in thetas for phi in phis]


def first_best(gains):
    return np.flatnonzero(np.ravel(gains) >= (1 - 1e-5) * np.max(gains))[0]


def assign(gains):
    gains, routes = np.array(gains), [-1] * gains.shape[1]
    while gains.max() > 0:
        route, user = divmod(first_best(gains), len(routes))
        routes[user], gains[:, user] = route, 0
        gains[route] *= route == 0
    return routes


def scan(channels, radio, station, positions, facings):
    """Algorithms 2 and 3: the routes, and the effective channel W."""
    direct, to_panel, from_panel = (np.asarray(x, complex) for x in channels)
    users, size = len(direct), np.prod(radio.subarray_elements)
    first = station_elements(radio)[:size]
    book = np.array([response(first, u).conj() for u in station_directions(radio)]) / size**0.5
    gains, options, pointings = [np.abs(direct[:, :size] @ book.T) ** 2], [book], [None]
    for j, (position, facing) in enumerate(zip(positions, facings, strict=True)):
        elements, beam = (
            panel_elements(radio, facing),
            response(first, position - station).conj() / size**0.5,
        )
        aims = upright_directions(radio.panel_beams, np.arctan2(facing[1], facing[0]))
        reflections = np.array(
            [response(elements, u) * response(elements, station - position) for u in aims]
        ).conj()
        cascade = from_panel[j] * (to_panel[j][:, :size] @ beam)
        gains.append(np.abs((direct[:, :size] @ beam)[:, None] + cascade @ reflections.T) ** 2)
        options.append(reflections)
        pointings.append(beam)
    routes = assign(np.array([g.max(axis=1) for g in gains]))
    analog, seen = np.zeros((direct.shape[1], radio.chains), complex), direct.copy()
    for k, route in zip(range(users), routes, strict=True):
        best = options[route][first_best(gains[route][k])]
        analog[k * size : (k + 1) * size, k] = pointings[route] if route else best
        if route:
            seen += (from_panel[route - 1] * best) @ to_panel[route - 1]
    return routes, seen @ analog


def zero_forcing_sum_rate(effective, snr_db):
    precoder = np.linalg.pinv(effective)
    received = np.abs(effective @ precoder / np.linalg.norm(precoder, axis=0)) ** 2
    signal = np.diag(received)
    noise = len(effective) / 10 ** (snr_db / 10)
    return np.log2(1 + signal / (received.sum(axis=1) - signal + noise)).sum()
