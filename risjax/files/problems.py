"""Parsers' and validators' errors, put so that a user can mend the file."""

import re
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from risjax.errors import suggest

_MOST_SHOWN = 3
_DECIMAL_COMMA = "write decimals with a point (1.5, not 1,5)"


def explain_syntax(error: Exception, text: str) -> str:
    """What a TOML or JSON parser found, with the line that it stopped at."""
    if isinstance(error, RecursionError):
        return "is nested too deeply to be a scene; check its brackets"
    found, lines = re.search(r"line (\d+)", str(error)), text.split("\n")
    line = lines[int(found[1]) - 1].strip() if found and int(found[1]) <= len(lines) else ""
    shown = f" in {line!r}" if 0 < len(line) <= 80 else ""
    mend = _DECIMAL_COMMA if shown and re.search(r"\d,\d", line) else "mend the syntax there"
    return f"cannot be parsed: {error}{shown}; {mend}"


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
        return f"{field}: unknown key; {suggest(str(path[-1]), _keys_at(model, path[:-1]))}"
    if kind == "missing":
        return f"{field}: is missing; add it" + (" (format = 1)" if field == "format" else "")
    wanted = {
        "model_type": "should be a table of keys",
        "tuple_type": "should be a list",
    }.get(
        kind,
        fault["msg"].replace("Input ", "").replace("Tuple ", "").replace(" after validation", ""),
    )
    if kind == "too_long":
        return f"{field}: {wanted}" + (f"; {_DECIMAL_COMMA}" if len(value) <= 6 else "")
    mend = "; write numbers without quotes, and with a decimal point" * (
        isinstance(value, str) and kind.startswith(("float", "int"))
    )
    given = "" if isinstance(value, list | tuple | dict) else f", not {str(value)[:40]!r}"
    return f"{field or 'the file'}: {wanted}{given}{mend}"


def _keys_at(model: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    for name in path:
        if isinstance(name, str):
            kind: Any = model.model_fields[name].annotation
            model = (get_args(kind) or (kind,))[0]
    return list(model.model_fields)
