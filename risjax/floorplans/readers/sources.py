"""Which reader a plan goes to, and how its refusals name it."""

from pathlib import Path

from risjax.errors import InputError
from risjax.floorplans.drawing import Drawing
from risjax.floorplans.heights import check_heights
from risjax.floorplans.options import Options
from risjax.floorplans.readers.dxf import read_dxf
from risjax.floorplans.readers.geojson import draw_features, read_geojson
from risjax.floorplans.readers.imdf import read_delivery
from risjax.floorplans.readers.meshes import read_mesh
from risjax.floorplans.readers.mitsuba import read_mitsuba
from risjax.floorplans.readers.pictures import read_picture
from risjax.floorplans.readers.ros import read_ros_map
from risjax.floorplans.readers.tree import Tree

_SUFFIXES = {
    "DXF": ".dxf",
    "GeoJSON": ".geojson .json",
    "IMDF": ".zip .imdf",
    "a Sionna scene": ".xml",
    "a mesh": ".stl .obj .ply",
    "a picture": ".png .jpg .jpeg .pgm .bmp",
    "a ROS map": ".yaml .yml",
}
_CONVERSIONS = {
    ".dwg .dgn .rvt .skp": "export it as DXF from its own program, or with ODA File Converter",
    ".blend .fbx .glb .gltf .dae .3ds": "open it in Blender, and export it as OBJ",
    ".svg .pdf .ai .eps": "open it in Inkscape, and save it as DXF",
    ".ifc": "convert it with IfcOpenShell, as in `IfcConvert plan.ifc plan.obj`",
    ".osm .pbf .shp .gpkg .kml": "convert it to GeoJSON, with QGIS or osmtogeojson",
}


def locate(path: Path, options: Options) -> tuple[Path, Tree]:
    """The plan's main file, or IMDF's folder, and the tree of the files that it may name."""
    if (path / "scene.xml").is_file():
        path /= "scene.xml"
    return path, Tree(path if path.is_dir() else path.parent, options.allow_outside, [path])


def read_plan(path: Path, tree: Tree, options: Options, *, browsing: bool = False) -> Drawing:
    """`browsing` takes the ground floor of several, where an import would ask."""
    kinds = (kind for kind, some in _SUFFIXES.items() if path.suffix.lower() in some.split())
    kind = "IMDF" if path.is_dir() else next(kinds, None)
    for suffixes, advice in _CONVERSIONS.items():
        if kind is None and path.suffix.lower() in suffixes.split():
            raise InputError(f"{path.suffix} is not read; {advice}")
    if kind is None:
        known = ", ".join(f"{kind} ({suffixes})" for kind, suffixes in _SUFFIXES.items())
        raise InputError(f"a plan must be {known}, or IMDF's folder; export it as one of them")
    is_solid = kind in ("a Sionna scene", "a mesh")
    if options.level is not None and kind not in ("GeoJSON", "IMDF"):
        other = "--floor-level" if is_solid else "--layers or --crop"
        raise InputError(f"--level: {kind} has no levels; choose a floor with {other}")
    if not is_solid and (options.cut_height or options.up or options.floor_level is not None):
        raise InputError(f"--cut-height, --floor-level and --up are for meshes, but {kind} is flat")
    if kind == "a ROS map" and options.unit:
        raise InputError("a ROS map has its own resolution; leave --units and --scale out")
    level = options.level
    drawing = {
        "DXF": lambda: read_dxf(path),
        "GeoJSON": lambda: read_geojson(path, level=level, browsing=browsing),
        "IMDF": lambda: draw_features(read_delivery(path, tree), None, level, browsing=browsing),
        "a Sionna scene": lambda: read_mitsuba(path, options, tree),
        "a mesh": lambda: read_mesh(path, options),
        "a picture": lambda: read_picture(path, scale=options.scale),
        "a ROS map": lambda: read_ros_map(path, tree),
    }[kind]()
    if not drawing.layers:
        found = ", ".join(f"{count} {kind}" for kind, count in drawing.ignored.items())
        notes = "".join(f"; {warning}" for warning in drawing.warnings)
        raise InputError(
            f"has no lines{' in its model space' * (kind == 'DXF')}"
            f"{f', only {found}' * bool(found)}{notes}; "
            "export the plan with its walls as lines or polygons"
        )
    check_heights(drawing, options)
    return drawing
