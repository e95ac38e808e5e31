"""The image method in float64, by brute force and in three dimensions. It knows no corner cases."""

import itertools

import numpy as np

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

    def factor(self, kind, ray, hertz):
        ray = ray / np.linalg.norm(ray)
        cos = abs(ray @ self.normal)
        r_te, r_tm, t_te, t_tm = slab(self.row, cos, hertz)
        if self.end is None:
            return r_tm
        w = (1 - cos**2 / (ray[:2] @ ray[:2])) / (1 - cos**2) if cos < 1 - 1e-12 else 1
        return w * r_te - (1 - w) * r_tm if kind == "R" else w * t_te + (1 - w) * t_tm

    def turn(self, ray, hertz):
        """From the vertical into the horizontal polarisation, over what stays vertical."""
        ray = ray / np.linalg.norm(ray)
        te, level = (np.cross(ray, axis) for axis in (self.normal, [0, 0, 1]))
        overlap = (te @ level) * (te @ np.cross(level, ray)) / (te @ te * (level @ level) + 1e-30)
        t_te, t_tm = slab(self.row, abs(ray @ self.normal), hertz)[2:]
        return overlap * (t_te - t_tm) / self.factor("T", ray, hertz)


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


def plain_paths(room, start, end, reflections, ghz):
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
            factors = [plane.factor(kind, ray, 1e9 * ghz) for plane, kind, _, ray in events]
            stretches = itertools.groupby(events, key=lambda event: event[1])
            turns = [[e[0].turn(e[3], 1e9 * ghz) for e in run] for k, run in stretches if k == "T"]
            pairs = [a * b for some in turns for a, b in itertools.combinations(some, 2)]
            found.append(
                {
                    "coefficient": np.prod(factors) * (1 + np.nansum(pairs)),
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


def plain_gain_db(room, start, end, reflections, ghz):
    paths = plain_paths(room, start, end, reflections, ghz)
    return 10 * np.log10(sum(abs(amplitude(p, ghz)) ** 2 for p in paths)) if paths else -np.inf
