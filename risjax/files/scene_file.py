"""A scene on disk, as TOML or JSON."""

import json
import os
import re
import tomllib
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from risjax import limits
from risjax.checks.calls import checked
from risjax.disk import read_text, write_text
from risjax.errors import InputError, blaming
from risjax.files.scene import Scene, parse_scene
from risjax.files.scene_radio import with_pattern_files


@checked()
def load_scene(path: str | Path) -> Scene:
    """Read and check a scene file.

    Args:
        path: A .toml or .json file. The files of gains that it names are looked for beside it.

    Returns:
        The `Scene`.
    """
    path = Path(path)
    is_toml, text = scene_suffix(path) == ".toml", read_text(path, limit=limits.SCENE_FILE_BYTES)
    with blaming(path):
        if not text.strip():
            raise InputError("is empty; a scene needs format = 1, an outline and base_stations")
        try:
            data = tomllib.loads(text) if is_toml else json.loads(text, object_pairs_hook=_unique)
        except InputError:
            raise
        except ValueError as error:  # both parsers give the line and the column
            raise InputError(f"cannot be parsed: {error}") from None
        except RecursionError:
            raise InputError("is nested too deeply to be a scene; check its brackets") from None
    data = with_pattern_files(data, lambda name: path.parent.absolute() / name)
    return parse_scene(data, name=str(path))


@checked()
def save_scene(scene: Scene, path: str | Path) -> None:
    """Write a scene file, whole or not at all.

    Args:
        scene: A scene, from `load_scene`, `parse_scene` or `import_plan`.
        path: A .toml or .json file.
    """
    path = Path(path)
    data = scene.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    data = with_pattern_files(data, partial(_seen_from, path.parent))
    text = _toml(data) if scene_suffix(path) == ".toml" else json.dumps(data, indent=1) + "\n"
    write_text(path, re.sub(r"\[\n[-+.,\de\s]+\]", _one_line, text))


def _seen_from(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        return file.absolute()


def scene_suffix(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".json"):
        hint = "; `risjax import` makes one from a plan" if suffix in (".dxf", ".geojson") else ""
        raise InputError(f"{path}: a scene file must end in .toml or .json{hint}")
    return suffix


def _toml(data: dict[str, Any]) -> str:
    """With every list of tables as [[sections]], to which a user can append by hand."""
    lists = {k: v for k, v in data.items() if isinstance(v, list) and k != "outline"}
    rest = {k: v for k, v in data.items() if k not in lists and v != {}}
    sections = [f"[[{k}]]\n{_section(table)}" for k, tables in lists.items() for table in tables]
    return "\n".join([tomli_w.dumps(rest), *sections])


def _section(table: dict[str, Any]) -> str:
    """A material stays on its line: as a [table], it would leave its wall."""
    text = tomli_w.dumps({key: value for key, value in table.items() if key != "material"})
    if (material := table.get("material")) is None:
        return text
    inline = "{ " + ", ".join(tomli_w.dumps(material).splitlines()) + " }"
    named = material.keys() == {"name"}
    return text + (
        tomli_w.dumps({"material": material["name"]}) if named else f"material = {inline}\n"
    )


def _one_line(numbers: re.Match[str]) -> str:
    return "[" + " ".join(numbers[0][1:-1].split()).rstrip(",") + "]"


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} stands twice in one object; keep one")
        table[key] = value
    return table
