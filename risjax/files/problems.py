"""Parsers' and validators' errors, put so that a user can mend the file."""

import json
import re
import unicodedata
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from risjax.errors import InputError, suggest

_MOST_SHOWN = 3
_DECIMAL_COMMA = "write decimals with a point (1.5, not 1,5)"
_MENDS = {  # by what stands before and after the place (a NUL) at which the parser stopped
    r"[=:]\s*[-+]?\d+(\0,|,\0)\d": _DECIMAL_COMMA,
    r"\0-?\.\d|\d\0\.(?!\d)": "write a digit on each side of a decimal point",
    r"\0(?i:true|false)\b": "write true and false in lower case",
    r"\0(//|/\*|#)": "remove the comment; JSON has none, and TOML's begin with #",
    r"(,\s*\0|\0,)\s*[]}]": "remove the comma before the closing bracket",
    r"=\s*\0[A-Za-z]": "put text in double quotes",
    r"\\.?\0|\0\\": "double each backslash in text, and save the file as UTF-8",
}
_OTHER_KEYS = [  # by table and key, since the nearest known key would mean something else
    (
        "faces",
        "height|^(top|bottom|z)$",
        "a face has the heights of its outline or polygon; give that a top or a bottom",
    ),
    (
        "walls|polygons|circles",
        "height|^z$",
        "an obstacle has a top and a bottom, in metres over the floor, as in top = 1.2",
    ),
    (
        "base_stations|panels|users",
        "^(height|z)$",
        "its own height is the third number of its position, as in position = [2, 3, 1.5]",
    ),
    (
        ".*",
        "^(users?|ue|rx|receiver|(base_)?stations?|bs|tx|antenna)_height",
        "one height for all is not modelled; give each its own, as in position = [2, 3, 1.5]",
    ),
    (
        "base_stations|panels|users|radio",
        "^((user|panel)_)?((up|down_?)?tilt|elevation|pitch|zenith)(_deg)?$",
        "a tilt is downtilt_deg, in degrees below the horizontal",
    ),
    (
        ".*",
        "beamwidth",
        "a beam's width is not a key; give the antenna a pattern, or a file of gains",
    ),
]


def explain_syntax(error: Exception, text: str) -> str:
    """What a TOML or JSON parser found, with the line that it stopped at."""
    if isinstance(error, RecursionError):
        return "is nested too deeply to be a scene; check its brackets"
    found, lines = re.search(r"line (\d+),? column (\d+)", str(error)), text.split("\n")
    row, column = (int(found[1]) - 1, int(found[2]) - 1) if found else (len(lines) - 1, 0)
    line = lines[row][max(column - 60, 0) : column + 20].strip()
    place = sum(map(len, lines[:row])) + row + column if found else len(text)
    mend = _mend(str(error), text[max(place - 200, 0) : place], text[place : place + 200])
    return f"cannot be parsed: {error}{f' in {line!r}' if line else ''}; {mend}"


def _mend(cause: str, before: str, after: str) -> str:
    if re.search("overwrite|twice|Duplicate", cause):
        return "that key or table is given twice, so keep one"
    if not after[:1].isascii():
        name = unicodedata.name(after[0], "character").lower()
        return f"replace the {name} with a plain ASCII one"
    mends = (mend for sign, mend in _MENDS.items() if re.search(sign, f"{before}\0{after}"))
    return next(mends, "check the commas, brackets and quotes there and just before")


def explain_validation(error: ValidationError, model: type[BaseModel]) -> str:
    """The first few faults, each with its field. Unknown keys lead, since they cause the others."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    # A list whose items fail is also reported as too short, which would only mislead.
    parents = {f["loc"][:n] for f in faults for n in range(len(f["loc"]))}
    faults = [fault for fault in faults if fault["loc"] not in parents]
    more = [f"and {len(faults) - _MOST_SHOWN} more"] if len(faults) > _MOST_SHOWN else []
    return "\n  ".join([_explain(fault, model) for fault in faults[:_MOST_SHOWN]] + more)


def _explain(fault: Any, model: type[BaseModel]) -> str:
    path, kind, value = fault["loc"], fault["type"], fault["input"]
    field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")
    if kind == "extra_forbidden":
        return f"{field}: unknown key; {_where_or_what(model, path)}"
    if kind == "missing":
        return f"{field}: is missing; add it" + (" (format = 1)" if field == "format" else "")
    if kind == "model_type":
        keys = ", ".join(_keys_at(model, path))
        return f"{field or 'the file'}: should be a table of keys ({keys})"
    if kind == "tuple_type" and isinstance(value, dict) and _keys_at(model, path):
        return f"{field}: should be a list of tables; in TOML, head each with [[{field}]]"
    wanted = re.sub("Input |Tuple |Value error, | after validation", "", fault["msg"])
    if isinstance(fault.get("ctx", {}).get("error"), InputError):
        return f"{field}: {wanted}"
    if kind == "tuple_type":
        wanted = "should be a list in square brackets"
    if kind == "too_long":
        flat = "give no height here, and " * (len(value) == 3)
        return f"{field}: {wanted}" + (f"; {flat}{_DECIMAL_COMMA}" if len(value) <= 6 else "")
    mend = "; write numbers without quotes, and with a decimal point" * (
        isinstance(value, str) and kind.startswith(("float", "int"))
    )
    given = "" if isinstance(value, list | tuple | dict) else f", not {_as_typed(value)}"
    return f"{field}: {wanted}{given}{mend}"


def _as_typed(value: Any) -> str:
    if isinstance(value, str):
        return repr(value[:40])
    return json.dumps(value) if isinstance(value, bool | None) else str(value)[:40]


def _where_or_what(model: type[BaseModel], path: tuple[str | int, ...]) -> str:
    """The table in which a misplaced key belongs, or else the key that was meant."""
    key = str(path[-1])
    for tables, keys, words in _OTHER_KEYS:
        if re.fullmatch(tables, str(path[0]) if path[1:] else "") and re.search(keys, key.lower()):
            return words
    if key in model.model_fields:  # TOML gives a key to the last table above it
        return "it belongs at the top of the file, above every [table]"
    homes = [name for name in model.model_fields if key in _keys_at(model, (name,))]
    hint = suggest(key, _keys_at(model, path[:-1]))
    return f"{hint} ({key} is a key of {' and '.join(homes)})" if homes else hint


def _keys_at(model: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    fields = model.model_fields
    for name in path:
        if isinstance(name, str):
            kind = fields[name].annotation
            fields = getattr((get_args(kind) or (kind,))[0], "model_fields", {})
    return list(fields)
