"""The hardware of a data set, from the `settings` that it was written with."""

import json
import math
from typing import Any

from risjax.errors import InputError, blaming
from risjax.radio.radio import Radio
from risjax.studies.records import SURFACE_NAMES

_SURFACES = {name: kind for kind, name in SURFACE_NAMES.items()}
_KEYS = "subarrays", "subarray_elements", "phase_bits", "panel_states", "panel_min_amplitude"


def stored_hardware(settings: str | None, sides: Any) -> dict[str, Any]:
    """As arguments of `optimize_channels`. There are none if the text describes no radio."""
    try:
        record = json.loads(settings or "{}")
        record = record.get("radio", record)
        given = {key: record[key] for key in _KEYS if key in record}
    except (ValueError, AttributeError, TypeError, RecursionError):
        return {}
    if not {"subarrays", "subarray_elements"} <= given.keys():
        return {}
    with blaming("settings"):
        radio = Radio(**given, surface=_surface(record.get("surface"), sides))._checked("radio")
    chains = radio.chains if math.prod(radio.subarray_elements) > 1 else None
    return {"subarrays": chains, "phase_bits": radio.phase_bits, "response": radio.response}


def _surface(record: Any, sides: Any) -> Any:
    if record is None:
        return None
    if not isinstance(record, dict) or str(record.get("kind")) not in _SURFACES:
        raise InputError(
            "its RIS is a Surface of your own, which a file cannot hold; give it to "
            "optimize_channels as the response, or give --ideal"
        )
    numbers = {name: x for name, x in record.items() if name != "kind"}
    return _SURFACES[record["kind"]](**numbers | ({"sides": sides} if "sides" in numbers else {}))
