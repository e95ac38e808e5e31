"""A validator's errors, each with the key that a user must mend."""

import json
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from risjax.errors import InputError, suggest

_MOST_SHOWN = 3


def explain_validation(error: ValidationError, model: type[BaseModel]) -> str:
    """The first few faults, each with its field. Unknown keys lead, since they cause the others."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    # A list whose items fail is also reported as too short, which would only mislead.
    parents = {f["loc"][:n] for f in faults for n in range(len(f["loc"]))}
    faults = [fault for fault in faults if fault["loc"] not in parents]
    lines = [f"{_field(fault['loc'])}: {_cause(fault, model)}" for fault in faults[:_MOST_SHOWN]]
    if len(faults) > _MOST_SHOWN:
        lines.append(f"and {len(faults) - _MOST_SHOWN} more")
    return "\n  ".join(lines)


def _field(path: tuple[str | int, ...]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return "".join(steps).lstrip(".") or "the file"


def _cause(fault: Any, model: type[BaseModel]) -> str:
    path, kind, value = fault["loc"], fault["type"], fault["input"]
    if kind == "extra_forbidden":
        return f"unknown key; {_meant(model, path)}"
    if kind == "missing":
        return "is missing; add it" + (" (format = 1)" if path == ("format",) else "")
    # For these two, pydantic would name Python's classes.
    if kind == "model_type":
        return f"should be a table of keys ({', '.join(_keys_at(model, path))})"
    if kind == "tuple_type":
        if _keys_at(model, path):
            return f"should be a list of tables; in TOML, head each with [[{_field(path)}]]"
        return "should be a list in square brackets"
    raised = fault.get("ctx", {}).get("error")  # by one of the model's own validators
    wanted = str(raised or fault["msg"]).removeprefix("Input ")
    if isinstance(raised, InputError) or isinstance(value, list | tuple | dict):
        return wanted
    return f"{wanted}, not {_as_typed(value)}"


def _as_typed(value: Any) -> str:
    if isinstance(value, str):
        return repr(value[:40])
    return json.dumps(value) if isinstance(value, bool | None) else str(value)[:40]


def _meant(model: type[BaseModel], path: tuple[str | int, ...]) -> str:
    """The key that was meant, and the tables that have this one."""
    key = str(path[-1])
    homes = [name for name in model.model_fields if key in _keys_at(model, (name,))]
    if key in model.model_fields:  # TOML gives a key to the last table above it
        homes.append("the top of the file")
    hint = suggest(key, _keys_at(model, path[:-1]))
    return f"{hint} ({key} is a key of {' and '.join(homes)})" if homes else hint


def _keys_at(model: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    fields = model.model_fields
    for name in path:
        if isinstance(name, str):
            kind = fields[name].annotation
            fields = getattr((get_args(kind) or (kind,))[0], "model_fields", {})
    return list(fields)
