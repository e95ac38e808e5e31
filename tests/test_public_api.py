"""The public names change only on purpose, and what was stored still opens.

Run this file as a script to take the snapshot `public_api.txt` again.
"""

import ast
import dataclasses
import graphlib
import inspect
import re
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
    {"itu", "names", "disk", "checks"},
    {"settings"},
    *(
        {name}
        for name in ("compute", "geometry", "tracing", "radio", "channels", "beamforming", "budget")
    ),
    *({name} for name in ("placement", "learning", "solvers", "studies", "files", "floorplans")),
    *({name} for name in ("summary", "plots", "reproduction", "comparison", "designs", "report")),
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


def test_the_public_api_is_its_snapshot():
    changed = set(PINNED.read_text(encoding="utf-8").splitlines()) ^ set(surface())
    assert not changed, "say what changed in CHANGELOG.md, and take the snapshot again"


def test_the_changelog_and_the_citation_have_this_version():
    assert f"\n## {rj.__version__}\n" in (TESTS.parent / "CHANGELOG.md").read_text("utf-8")
    assert f"\nversion: {rj.__version__}\n" in (TESTS.parent / "CITATION.cff").read_text("utf-8")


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


def sources():
    package = Path(rj.__file__).parent
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        yield name, ast.parse(path.read_text(encoding="utf-8"))


def imports(tree):
    """Those within functions and for type checkers too."""
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    return {x for n in nodes for x in (n.module, *(f"{n.module}.{a.name}" for a in n.names))}


def test_no_imports_run_in_a_circle():
    order = graphlib.TopologicalSorter({name: imports(tree) for name, tree in sources()})
    assert len(list(order.static_order())) > 200


def test_no_caller_asks_a_part_for_its_class():
    def family(kind):
        return {kind.__name__}.union(*map(family, kind.__subclasses__()))

    for name in rj.__all__:
        getattr(rj, name)
    parts = set().union(*map(family, (rj.Surface, rj.Propagation, rj.Scheme, rj.Aperture)))
    assert {"StarSurface", "Traced", "Wmmse"} <= parts
    for name, tree in sources():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
                asked = {x.id for x in ast.walk(node.args[1]) if isinstance(x, ast.Name)}
                assert not asked & parts, f"{name}:{node.lineno}"


def test_the_formulas_never_see_a_radio():
    formulas = {
        "channels": "arrays free_space paths polarizations plates scatter synthesis waves factored "
        "traced line_of_sight rician weighing powers sites legs drops floors.sight floors.tiled",
        "beamforming": "signal_model precoding wmmse alternating ascent codebooks cells slot "
        "pilots",
        "budget": "powers ris_gain radio_map_ris",
    }
    trees = dict(sources())
    for folder, names in formulas.items():
        for name in names.split():
            assert "risjax.radio.radio" not in imports(trees[f"risjax.{folder}.{name}"]), name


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


if __name__ == "__main__":
    PINNED.write_text("\n".join(dict.fromkeys(surface())) + "\n", encoding="utf-8")
