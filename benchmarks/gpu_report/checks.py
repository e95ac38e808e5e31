"""The reference cases of the tests, within the tests' own tolerances."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import risjax as rj
from risjax.geometry.materials import make_slabs

_FOLDER = Path(__file__).parents[2] / "tests" / "reference"
_SLOTS = 8  # of each kind of edge and obstacle, so that all scenes share one program

Rows = Iterator[tuple[str, str, str]]


def cases(name: str) -> list[dict[str, Any]]:
    return list(map(json.loads, (_FOLDER / f"{name}.jsonl").read_text("utf-8").splitlines()))


def room_of(scene: dict[str, Any]) -> rj.Room:
    """`Scene.make_room` for the reference scenes, whose polygons never touch, without shapely."""
    rings = [_turning(1, polygon["vertices"]) for polygon in scene.get("polygons", [])]
    corners = [c for r in rings for c in zip(np.roll(r, 1, 0), r, np.roll(r, -1, 0), strict=True)]
    circles = [[*circle["center"], circle["radius"]] for circle in scene.get("circles", [])]
    walls = [[wall["start"], wall["end"]] for wall in scene.get("walls", [])]
    outline = _turning(-1, scene["outline"])
    outline = np.roll(outline, -np.argmin(outline.sum(axis=1)), axis=0)
    stations = np.float32([station["position"] for station in scene["base_stations"]])
    return rj.Room(
        np.pad(outline, ((0, _SLOTS - len(outline)), (0, 0)), "edge"),
        *(stations, np.ones(len(stations), bool)),
        *_padded(circles, 3),
        *_padded(walls, 2, 2),
        *_padded(corners, 3, 2),
        *(np.zeros((0, 2, 2), np.float32), np.zeros(0, bool)),
        panel_height=np.float32(1.5),
        height=np.float32(scene["height"]),
        materials=_slabs(scene) if "materials" in scene else None,
    )


def panels_of(scene: dict[str, Any], slots: int) -> rj.Panels:
    """They all hang on the outline, and face into the room."""
    start = _turning(-1, scene["outline"])
    span = np.roll(start, -1, axis=0) - start
    position, facing = np.zeros((slots, 3), np.float32), np.zeros((slots, 2), np.float32)
    for j, panel in enumerate(scene.get("panels", [])):
        position[j] = panel["position"]
        share = np.clip(((position[j, :2] - start) * span).sum(1) / (span**2).sum(1), 0, 1)
        x, y = span[np.argmin(np.hypot(*(start + share[:, None] * span - position[j, :2]).T))]
        facing[j] = np.array([y, -x]) / np.hypot(x, y)
    return rj.Panels(position, facing, facing.any(axis=1))


def users_of(scene: dict[str, Any]) -> np.ndarray:
    return np.float32([user["position"] for user in scene["users"]])


def _turning(sign: int, vertices: Any) -> np.ndarray:
    """A ring, counter-clockwise for +1 and clockwise for -1."""
    x, y = (ring := np.float32(vertices)).T
    return ring if sign * (x @ np.roll(y, -1) - y @ np.roll(x, -1)) > 0 else ring[::-1]


def _padded(rows: list[Any], *shape: int) -> tuple[np.ndarray, np.ndarray]:
    values = np.zeros((_SLOTS, *shape), np.float32)
    values[: len(rows)] = np.reshape(rows, (-1, *shape))
    return values, np.arange(_SLOTS) < len(rows)


def _slabs(scene: dict[str, Any]) -> Any:
    def each(obstacles: list[dict[str, Any]]) -> list[rj.Material]:
        given = [rj.Material(one["material"], one["thickness"]) for one in obstacles]
        return given + [rj.Material("wood", 0.01)] * (_SLOTS - len(given))

    edges = [polygon for polygon in scene["polygons"] for _ in polygon["vertices"]]
    shell = {part: rj.Material(**given) for part, given in scene["materials"].items()}
    materials = rj.Materials(**shell, walls=each(scene["walls"]), polygons=each(edges))
    return make_slabs(materials, _SLOTS, _SLOTS)


def verdict(name: str, errors: list[Any], tolerance: float, unit: str = "") -> tuple[str, str, str]:
    worst = np.abs(np.concatenate(list(map(np.ravel, errors)))).max()
    word = "passed" if worst <= tolerance else "FAILED"
    return name, f"{len(errors)} cases", f"{word}: off by {worst:.1g}{unit}, within {tolerance:g}"


def coverage() -> Rows:
    errors = [
        rj.coverage(room_of(case["scene"]), panels_of(case["scene"], 4)) - case["coverage"]
        for case in cases("odd_rooms")
    ]
    yield verdict("Check: coverage of odd rooms", errors, 0.005)


def placement() -> Rows:
    @jax.jit
    def covered(room: rj.Room) -> jax.Array:
        return rj.coverage(room, rj.make_placer("full-search", room, 2)(jax.random.key(0), room))

    errors = [covered(room_of(c["scene"])) - c["full_search"]["2"] for c in cases("placement")]
    yield verdict("Check: coverage after a full search", errors, 0.003)


def rates() -> Rows:
    radio, errors = rj.Radio(nlos_paths=0), []
    schemes = {"scan": rj.scan_beams, "coherent": rj.coherent_beams, "no-ris": rj.no_ris_beams}
    for case in cases("rate"):
        scene, snr_db = case["scene"], np.float32(case["snr_db"])
        drop = room_of(scene), panels_of(scene, 2), users_of(scene)
        link = rj.draw_link(jax.random.key(0), *drop, radio)
        for name in schemes.keys() & case.keys():
            found = rj.sum_rate(link.channels, schemes[name](link, radio), snr_db)
            errors.append(np.subtract(found, case[name]["sum_rate"]))
    yield verdict("Check: sum rates", errors, 0.003, " bit/s/Hz")


def traced() -> Rows:
    errors = []
    for case in cases("traced"):
        scene = case["scene"]
        as_sionna = {"reflections": 2, "user_polarization": "V", "absorption_db_per_km": 0}
        radio = rj.Radio(
            carrier_ghz=float(scene["radio"]["carrier_ghz"]), diffraction=False, **as_sionna
        )
        found = rj.link_budget(room_of(scene), None, users_of(scene), radio).path_gain_db[:, 0]
        errors.append(np.subtract(found, [user["total_gain_db"] for user in case["reflections_2"]]))
    yield verdict("Check: traced gains against Sionna RT", errors, 0.2, " dB")


def subnormals() -> Rows:
    """A GPU keeps numbers that a CPU flushes to zero, and their reciprocals are infinite."""
    rng, errors = np.random.default_rng(0), []
    for users, faintest in (3, 1), (4, 1), (2, 1e-39), (3, 1e-42):
        w = (rng.normal(size=(2048, users, 2, 2)) @ [1, 1j]).astype(np.complex64)
        w[:, -1] *= faintest
        for name in "zf", "mmse", "mrt", "wmmse":
            found = jax.vmap(partial(rj.digital_precoder, snr_db=10.0, precoder=name))(w)
            errors.append(np.maximum(np.linalg.norm(found, axis=(1, 2)) ** 2 / users - 1, 0))
    yield verdict("Check: precoders for surplus and vanishing users", errors, 0.001)


def rounding() -> Rows:
    """A GPU may round one expression in two ways, and then follows other paths in each program."""
    case = cases("traced")[0]["scene"]
    room, panels = room_of(case), panels_of(case, 0)
    arrays = dict.fromkeys(("subarrays", "subarray_elements", "panel_elements"), (1, 1))
    radio = rj.Radio(channel="traced", carrier_ghz=3.0, reflections=2, **arrays)

    def gain(user: jax.Array) -> jax.Array:
        link = rj.draw_link(jax.random.key(0), room, panels, user[None], radio)
        return link.channels.direct.real.sum()

    users = users_of(case)[:1] + np.linspace(-0.1, 0.1, 201, dtype=np.float32)[:, None] * [1, 0, 0]
    alone, with_gradient = jax.jit(gain), jax.jit(jax.value_and_grad(gain))
    plain = np.array([alone(user) for user in np.float32(users)])
    errors = [with_gradient(user)[0] - x for user, x in zip(np.float32(users), plain, strict=True)]
    relative = list(np.divide(errors, abs(plain).max()))
    yield verdict("Check: traced links with and without their gradient", relative, 0.002)


CHECKS = {
    f"Check: {check.__name__}": check
    for check in (coverage, placement, rates, traced, subnormals, rounding)
}
