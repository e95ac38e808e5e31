"""The Indoor Mapping Data Format (OGC 20-094): a folder or an archive, and its levels."""

import io
import zipfile
from collections import Counter
from pathlib import Path, PurePosixPath

from risjax import limits
from risjax.disk import decode_text, read_bytes
from risjax.errors import InputError, blaming
from risjax.floorplans.drawing import printable
from risjax.floorplans.readers import features as parsing
from risjax.floorplans.readers.features import Feature, level_name
from risjax.floorplans.readers.roles import Tags
from risjax.floorplans.readers.tree import Tree

_KINDS = ("level", "unit", "opening", "fixture", "kiosk", "detail", "section")  # those on a level


def read_delivery(path: Path, tree: Tree) -> list[Feature]:
    """The features of a folder or a zip archive that lie on levels."""
    features, seen = [], set()
    wanted = filter(_is_wanted, sorted(path.glob("*")))
    loose = ((x.name, read_bytes(tree.file(x.name))) for x in wanted)
    for name, data in loose if path.is_dir() else _zipped(path):
        kind = PurePosixPath(name).stem.lower()
        if kind in seen:
            raise InputError(f"holds more than one {kind} file; give one delivery at a time")
        seen.add(kind)
        text = decode_text(data, printable(name))
        with blaming(printable(name)):
            own = parsing.features_of(parsing.parse_json(text))
            for index, one in enumerate(own):  # a flaw is named by its place in its own file
                list(parsing.runs_of(one.get("geometry"), f"features[{index}]"))
        features += [{"feature_type": kind} | one for one in own]
    if "unit" not in seen:
        raise InputError("is not IMDF: it holds no unit.geojson; name the plan's own file")
    return features


def find_level(
    features: list[Feature], tags: list[Tags], wanted: str | None, *, browsing: bool
) -> tuple[list[set[str]], str | None, dict[str, str]]:
    """The ordinal of each feature, the one that is wanted, and a description of each.

    Levels of several buildings may share an ordinal. A venue or a footprint is on none. The `tags`
    gain `outdoor`.
    """
    pairs = list(zip(features, tags, strict=True))
    levels = {str(one.get("id")): own for one, own in pairs if own.get("feature_type") == "level"}
    ordinals = {key: level_name(str(own.get("ordinal", key))) for key, own in levels.items()}
    for own in tags:  # a unit is outdoors if its level is
        own["outdoor"] = levels.get(str(own.get("level_id")), own).get("outdoor", False)
    keys = [
        one.get("id") if own.get("feature_type") == "level" else own.get("level_id")
        for one, own in pairs
    ]
    homes = [ordinals.get(str(key)) for key in keys]
    described = parsing.describe_levels(Counter(filter(None, homes)))
    for key, own in levels.items():
        for name in _labels(own)[:1]:
            described[ordinals[key]] += f", '{name}'"
    if wanted is not None and level_name(wanted) not in described:
        text = level_name(wanted).casefold()
        spellings = {
            key: [level_name(n).casefold() for n in (key, *_labels(own))]
            for key, own in levels.items()
        }
        meant = {ordinals[key] for key, names in spellings.items() if text in names}
        wanted = meant.pop() if len(meant) == 1 else wanted
    level = parsing.choose_level(described, wanted, browsing=browsing)
    return [{home or "none"} for home in homes], level, described


def _labels(tags: Tags) -> list[str]:
    """A level's names, in every language."""
    given = [tags[key] for key in ("name", "short_name") if key in tags]
    return [printable(n) for x in given for n in (x.values() if isinstance(x, dict) else [x])]


def _is_wanted(name: PurePosixPath | Path) -> bool:
    return name.stem.lower() in _KINDS and name.suffix.lower() in (".geojson", ".json")


def _zipped(path: Path) -> list[tuple[str, bytes]]:
    """Nothing is written to disk, so a member's name leads nowhere."""
    data = read_bytes(path)
    too_many = InputError(
        f"has more than the limit of {limits.ARCHIVE_MEMBERS:,} members; pack only IMDF's own files"
    )
    try:
        if data.count(b"PK\x01\x02") > 2 * limits.ARCHIVE_MEMBERS:  # before they are all listed
            raise too_many
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if len(archive.infolist()) > limits.ARCHIVE_MEMBERS:
                raise too_many
            members = [m for m in archive.infolist() if _is_wanted(PurePosixPath(m.filename))]
            if sum(member.file_size for member in members) > limits.TEXT_FILE_BYTES:
                raise InputError(
                    f"unpacks to more than the limit of {limits.TEXT_FILE_BYTES // 2**20} MB; "
                    "export fewer levels"
                )
            if {m.compress_type for m in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
                raise InputError("is packed in an unusual way; unpack it, and name the folder")
            # A size that is given stops a member that holds more than it declares.
            return [(m.filename, archive.open(m).read(m.file_size)) for m in members]
    except InputError:
        raise
    except Exception as error:  # a damaged archive raises errors of many kinds
        raise InputError(f"not a readable zip archive ({printable(error)})") from None
