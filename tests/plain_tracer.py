"""The image method in float64, by brute force and in three dimensions. It knows no corner cases."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

import risjax as rj

LIGHT = 299_792_458.0
AIR = rj.Material(permittivity=1.0, conductivity=0.0, thickness=0.01)
BOARD = rj.Material(permittivity=2.7, conductivity=0.2, thickness=0.025)
STONE = rj.Material(permittivity=5.2, conductivity=0.6, thickness=0.05)
METAL = rj.Material("metal", 0.002)


def room_of(outline, station, shell=STONE, walls_of=BOARD, polygons_of=None, level=None, **shapes):
    level = level or shell
    materials = rj.Materials(
        outline=shell, floor=level, ceiling=level, walls=walls_of, polygons=polygons_of
    )
    return rj.make_room(outline, [station], height=3, materials=materials, **shapes)


def slab(row, cos, hertz):
    """R_TE, R_TM, T_TE and T_TM, as ITU-R P.2040 writes them."""
    _, permittivity, conductivity, thickness = row
    eta = permittivity - 1j * conductivity / (2 * np.pi * hertz * 8.8541878128e-12)
    s = np.sqrt(eta - (1 - cos**2))
    e = np.exp(-2j * np.pi * thickness * s * hertz / LIGHT)
    r = np.array([(cos - s) / (cos + s), (eta * cos - s) / (eta * cos + s)])
    return *(r * (1 - e**2) / (1 - r**2 * e**2)), *((1 - r**2) * e / (1 - r**2 * e**2))


class Plane:
    def __init__(self, row, start, end=None):
        self.row, self.start, self.end = np.asarray(row, float), np.asarray(start, float), end
        self.normal = np.array([0.0, 0, 1])
        if end is not None:
            self.start, self.span = (
                np.append(self.start, 0),
                np.append(np.subtract(end, self.start), 0),
            )
            self.normal = np.cross(self.span, [0, 0, 1]) / np.linalg.norm(self.span)

    def image(self, points):
        return points - 2 * ((points - self.start) @ self.normal)[..., None] * self.normal

    def hit(self, a, b):
        first, last = (a - self.start) @ self.normal, (b - self.start) @ self.normal
        if first * last >= 0 or min(abs(first), abs(last)) < 1e-9:
            return None
        point = a + (b - a) * first / (first - last)
        within = self.end is None or 0 < (point - self.start) @ self.span < self.span @ self.span
        return point if within else None

    def acting(self, kind, ray, hertz):
        """The 3 x 3 matrix that a reflection or a transmission applies to a field."""
        k = ray / np.linalg.norm(ray)
        onward = k - 2 * (k @ self.normal) * self.normal if kind == "R" else k
        e = np.cross(k, self.normal)
        e = e if e @ e > 1e-20 else np.cross(k, [0.3, 0.5, 0.8])
        e = e / np.linalg.norm(e)
        te, tm = slab(self.row, abs(k @ self.normal), hertz)[
            slice(0, 2) if kind == "R" else slice(2, 4)
        ]
        return te * np.outer(e, e) + tm * np.outer(np.cross(e, onward), np.cross(e, k))


def antenna(slant=0, azimuth=0, downtilt=0, gain_dbi=lambda theta, phi: 0):
    """From a direction to the field that it sends there, as 3GPP TR 38.901 turns an antenna."""
    turn = Rotation.from_euler("ZY", [azimuth, downtilt], degrees=True).as_matrix()

    def field(direction):
        x, y, z = turn.T @ direction / np.linalg.norm(direction)
        theta, phi, zeta = np.arccos(z), np.arctan2(y, x), np.radians(slant)
        v = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
        own = np.cos(zeta) * v + np.sin(zeta) * np.array([-np.sin(phi), np.cos(phi), 0])
        return turn @ own * 10 ** (gain_dbi(*np.degrees([theta, phi])) / 20)

    return field


def tr38901(theta, phi):
    return 8 - np.minimum(12 * ((theta - 90) / 65) ** 2 + 12 * (phi / 65) ** 2, 30)


def dipole(theta, phi):
    theta = np.radians(theta)
    return 2.15 + 20 * np.log10(np.cos(np.pi / 2 * np.cos(theta)) / np.sin(theta))


VERTICAL = antenna(), antenna()


def planes_of(room):
    slabs, rim = room.materials, np.asarray(room.outline, float)
    planes = [Plane(slabs.shell[1], [0, 0, 0]), Plane(slabs.shell[2], [0, 0, float(room.height)])]
    planes += [Plane(slabs.shell[0], a, b) for a, b in zip(rim, np.roll(rim, -1, 0), strict=True)]
    edges = [*np.asarray(room.walls, float), *np.asarray(room.polygon_corners, float)[:, 1:]]
    rows = [*np.asarray(slabs.walls), *np.asarray(slabs.polygons)]
    return planes + [Plane(row, *edge) for row, edge in zip(rows, edges, strict=True)]


def in_circle(room, a, b):
    for *centre, radius in np.asarray(room.circles, float):
        span = (b - a)[:2]
        share = np.clip((centre - a[:2]) @ span / (span @ span), 0, 1)
        if np.linalg.norm(a[:2] + share * span - centre) < radius:
            return True
    return False


def plain_paths(room, start, end, reflections, ghz, antennas=VERTICAL):
    """Dicts of the coefficient, the length, the kinds, the points and the mirrors."""
    planes, found = planes_of(room), []
    start, end = np.asarray(start, float), np.asarray(end, float)
    for count in range(reflections + 1):
        for chain in itertools.product(planes, repeat=count):
            images, bends = [start], [end]
            for plane in chain:
                images.append(plane.image(images[-1]))
            for plane, image in zip(chain[::-1], images[::-1], strict=False):
                if bends[0] is not None:
                    bends.insert(0, plane.hit(image, bends[0]))
            if bends[0] is None:
                continue
            legs = list(itertools.pairwise([start, *bends]))
            if any(in_circle(room, *leg) for leg in legs):
                continue
            events = []
            for (a, b), mirror in zip(legs, [*chain, None], strict=True):
                crossed = [(p, "T", x, b - a) for p in planes if (x := p.hit(a, b)) is not None]
                events += sorted(crossed, key=lambda event: np.linalg.norm(event[2] - a))
                events += [(mirror, "R", b, b - a)] * (mirror is not None)
            field = antennas[0](legs[0][1] - start)
            for plane, kind, _, ray in events:
                field = plane.acting(kind, ray, 1e9 * ghz) @ field
            found.append(
                {
                    "coefficient": field @ antennas[1](legs[-1][0] - end),
                    "length": np.linalg.norm(images[-1] - end),
                    "kinds": "".join(event[1] for event in events),
                    "points": np.array([start, *(event[2] for event in events), end]),
                    "mirrors": chain,
                }
            )
    return found


def amplitude(path, ghz):
    waves = path["length"] * 1e9 * ghz / LIGHT
    return path["coefficient"] * np.exp(-2j * np.pi * waves) / (4 * np.pi * waves)


def plain_gain_db(room, start, end, reflections, ghz, antennas=VERTICAL):
    paths = plain_paths(room, start, end, reflections, ghz, antennas)
    return 10 * np.log10(sum(abs(amplitude(p, ghz)) ** 2 for p in paths)) if paths else -np.inf


AS_PLAIN = {
    "diffraction": False,
    "reflections": 2,
    "user_polarization": "V",
    "absorption_db_per_km": 0.0,
}
"""The radio's settings under which it traces what this module and the references do."""
