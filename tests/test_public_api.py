"""What is public stays, and what was stored still opens.

After adding to the API, run this file as a script to bring `public_api.txt` up to date.
"""

import ast
import contextlib
import dataclasses
import inspect
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import risjax as rj
from risjax.cli.main import COMMANDS
from risjax.names import METHODS, SCHEMES

TESTS = Path(__file__).parent
PINNED = TESTS / "public_api.txt"
LAYERS = [
    {"limits", "errors", "activity"},
    {"cache_folder", "itu", "settings", "names", "disk", "checks"},
    *({name} for name in ("compute", "geometry", "tracing", "channels", "beamforming", "budget")),
    *({name} for name in ("placement", "learning", "solvers", "studies", "files", "floorplans")),
    *({name} for name in ("plots", "reproduction", "comparison", "designs", "report")),
    *({name} for name in ("cli", "__main__")),
]


def parameters(name, function):
    """One line for each, so that a new keyword argument only adds a line."""
    for index, p in enumerate(inspect.signature(function).parameters.values()):
        place = "*" if p.kind is p.KEYWORD_ONLY else index
        default = "" if p.default is p.empty else "=" + re.sub(r" at 0x\w+", "", repr(p.default))
        yield f"{name}({place}: {p.name}{default[:60]})"


def members(name, kind):
    yield from (f"{name}[{i}] {field}" for i, field in enumerate(getattr(kind, "_fields", ())))
    yield from (f"{name}.{field}" for field in getattr(kind, "model_fields", ()))
    if dataclasses.is_dataclass(kind):
        yield from parameters(name, kind)
    for attribute, value in vars(kind).items():
        own = getattr(getattr(value, "fget", value), "__module__", "") or ""
        if own.startswith("risjax") and (attribute == "__call__" or not attribute.startswith("_")):
            yield f"{name}.{attribute}"
            if inspect.isfunction(value):
                yield from parameters(f"{name}.{attribute}", value)


def surface():
    for name in rj.__all__:
        value = getattr(rj, name)
        yield name
        yield from members(name, value) if inspect.isclass(value) else parameters(name, value)
    for name, command in COMMANDS.items():
        for field in dataclasses.fields(command):
            for flag in getattr(type(field.default), "model_fields", [field.name]):
                yield f"risjax {name}: {flag}"
    yield from (f"method {name}" for name in METHODS)
    yield from (f"scheme {name}" for name in SCHEMES)


def test_the_public_api_is_the_pinned_one():
    pinned, now = set(PINNED.read_text(encoding="utf-8").splitlines()), set(surface())
    given_anyway = {line.partition("=")[0] + ")" for line in now if "=" in line}
    assert pinned - now - given_anyway == set(), "these are public, and must stay"
    assert now - pinned == set(), "pin these new ones"


def test_imports_run_one_way():
    level = {name: i for i, names in enumerate(LAYERS) for name in names}
    package = Path(rj.__file__).parent
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("risjax."):
                other = node.module.split(".")[1]
                assert other == own or level[other] < level[own], f"{path.name} imports {other}"
            if isinstance(node, ast.ImportFrom) and node.module.startswith("matplotlib"):
                assert own == "plots", path.name


def test_a_scene_of_format_1_opens_whole():
    scene = rj.load_scene(TESTS / "samples" / "scene-1.toml")
    room, radio = scene.make_room(), scene.make_radio(station=1)
    assert scene.free_area() == pytest.approx(100 - np.pi * 0.8**2 - 0.5, rel=1e-5)
    assert (room.mount_on, room.panel_width, len(room.no_mount)) == ("any", 0.3, 4)
    assert (radio.plane, radio.azimuth_deg, radio.panel_elements) == ("yz", 15, (16, 8))
    np.testing.assert_array_equal(scene.make_panels().position, [[0, 4, 2], [3, 3, 1.5]])
    assert scene.to_drawing(scene.make_users()) == [[1100, 9200]]


def test_a_scenes_materials_and_its_export_of_format_1_open_whole():
    scene = rj.load_scene(TESTS / "samples" / "scene-1-materials.toml")
    slabs, own = scene.make_room().materials, [0, 2.7, 0.2, 0.025]
    np.testing.assert_allclose([*slabs.walls, *slabs.polygons], [[5, 0, 0, 0.01], *[own] * 4])
    np.testing.assert_allclose(slabs.faces[:, 4:], [[*own, 1], [2, 0, 0, 0.2, 1]])
    back = rj.import_plan(TESTS / "samples" / "export-1" / "scene.xml", base_station=[2, 3]).scene
    assert back.model_dump(exclude={"source"}) == scene.model_dump(exclude={"source"})


@pytest.mark.parametrize("name", ["data-1.npz", "data-1.mat"])
def test_a_data_set_of_format_1_opens_whole(name):
    channels, stored = rj.load_channels(TESTS / "samples" / name).channels, TESTS / "samples"
    with np.load(stored / "data-1.npz") as arrays:
        assert arrays["format"] == 1 and arrays["rates"].sum(1).mean() == pytest.approx(1.909469)
        for field, found in channels._asdict().items():
            np.testing.assert_array_equal(found, arrays[field])


def stored_coverage(family, method):
    return partial(rj.sweep_coverage, family, [1], method=method)


def stored_rate(scheme, snr_db=None, **settings):
    radio = rj.Radio(subarray_elements=(2, 2), panel_elements=(4, 4), nlos_paths=1, **settings)
    options = {"method": "random", "scheme": scheme, "snr_db": snr_db, "radio": radio}
    return partial(rj.sweep_rate, rj.RoomFamily("walls", 2), 1, **options)


def own_scheme(key, link, radio, snr_db):
    return rj.scan_beams(link, radio)


# A release left each folder after 64 rooms, and gave these means when it ran all 100.
DIGITAL = rj.Radio(subarrays=(3, 1), subarray_elements=(1, 1), panel_elements=(2, 2))
STORED_SWEEPS = {
    "sweep-1": (stored_coverage(rj.RoomFamily("walls", 2), "random"), [0.8679688], None),
    "sweep-1-paper": (stored_rate("scan", [0, 10]), [0.9121519, 3.252053], None),
    "sweep-1-physical": (
        stored_rate("coherent", channel="physical", carrier_ghz=28.0),
        [14.175415],
        None,
    ),
    "sweep-1-own": (stored_rate(own_scheme, [0, 10]), [0.9121519, 3.252053], "may have changed"),
    "sweep-1-histogram": (
        partial(stored_rate("scan", [0, 10]), percentiles=[50]),
        [0.9121519, 3.252053],
        None,
    ),
    "sweep-1-digital": (
        partial(stored_rate("no-ris", [10]), radio=DIGITAL),
        [0.6350432],
        "one RF chain for each user",
    ),
    "sweep-1-network": (
        stored_coverage(rj.RoomFamily("walls", 5), "unsupervised"),
        [0.79609375],
        "weights that shipped before",
    ),
    "sweep-1-max-rate": (
        stored_coverage(rj.RoomFamily("walls", 2, user_height=2.5), "max-rate"),
        [0.9491797],
        "users at 1 m",
    ),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.slow] * (n not in ("sweep-1", "sweep-1-paper")))
        for n in STORED_SWEEPS
    ],
)
def test_a_sweep_folder_of_format_1_resumes(name, tmp_path):
    sweep, mean, remark = STORED_SWEEPS[name]
    folder, seen = shutil.copytree(TESTS / "samples" / name, tmp_path / "half"), []
    options = {"rooms": 100, "grid": 16, "batch": 2}
    with pytest.warns(rj.Remark, match=remark) if remark else contextlib.nullcontext():
        resumed = sweep(**options, folder=folder, progress=lambda _, done, __: seen.append(done))
    assert seen[0] > 64 and seen[-1] == 100
    np.testing.assert_allclose(resumed.mean, mean, rtol=1e-4)
    if name == "sweep-1-histogram":
        np.testing.assert_allclose(resumed.percentiles, [[0.153684], [1.085836]], atol=0.003)
    if not remark:
        np.testing.assert_allclose(resumed[:2], sweep(**options)[:2], rtol=1e-4)


if __name__ == "__main__":
    lines, older = list(surface()), PINNED.read_text(encoding="utf-8").splitlines()
    PINNED.write_text("\n".join(dict.fromkeys(lines + older)) + "\n", encoding="utf-8")
