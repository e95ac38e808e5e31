"""`risjax export`."""

from dataclasses import dataclass
from pathlib import Path

import tyro

from risjax.cli.options import Command
from risjax.cli.output import print_json, print_table
from risjax.errors import blaming


@dataclass(frozen=True, kw_only=True)
class Export(Command):
    """Write a scene for Sionna RT, to check the ray tracing against it."""

    scene: tyro.conf.Positional[Path]
    """A scene file, TOML or JSON."""
    out: Path
    """The folder for scene.xml, its meshes, and setup.json."""
    carrier_ghz: float | None = None
    """The carrier frequency, in place of the scene's own."""

    def run(self) -> None:
        from risjax.files.scene_file import load_scene
        from risjax.files.sionna import export_scene

        scene = load_scene(self.scene)
        with blaming(self.scene):
            if self.carrier_ghz is not None:
                scene = scene.with_radio(carrier_ghz=self.carrier_ghz)
            path = export_scene(scene, self.out)
        record = {"scene": str(self.scene), "xml": str(path), "setup": str(self.out / "setup.json")}
        if self.json:
            print_json(record)
        else:
            rows = [("for load_scene", path), ("carrier and positions", record["setup"])]
            print_table(["", record["scene"]], rows)
