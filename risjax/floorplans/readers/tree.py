"""The files that a plan may name: those in its own folder tree."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from risjax.errors import InputError
from risjax.floorplans.drawing import printable


@dataclass(frozen=True)
class Tree:
    folder: Path
    allow_outside: bool
    read: list[Path] = field(default_factory=list)
    """So that no output takes the place of one."""

    def file(self, name: str) -> Path:
        """The file of this name, with links followed."""
        shown = printable(name)
        if "\0" in name or not name.strip():
            raise InputError(f"names the file '{shown}', which cannot be; correct the name")
        path = Path(os.path.realpath(self.folder / name.strip().replace("\\", "/")))
        if not self.allow_outside and not path.is_relative_to(os.path.realpath(self.folder)):
            raise InputError(
                f"names '{shown}', which lies outside its own folder; "
                "move that file in, or give --allow-outside if you trust the plan"
            )
        if not os.path.isfile(path):
            raise InputError(f"names '{shown}', but there is no such file; copy the whole folder")
        self.read.append(path)
        return path
