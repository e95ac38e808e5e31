"""The one table of what is not modelled together. The manual's is held to it by a test."""

from collections.abc import Iterable

from risjax.errors import InputError

_NO_GENERAL_SURFACE = (
    *("wmmse", "estimator", "cascaded channel", "interference", "phase_bits", "each_panel"),
    *("budget or map", "picture of the beams"),
)
REFUSED = {
    "active surface": (*_NO_GENERAL_SURFACE, "subcarriers", "pilots"),
    "STAR surface": (*_NO_GENERAL_SURFACE, "panel_downtilt_deg", "impulse response"),
    "beyond-diagonal surface": _NO_GENERAL_SURFACE,
    "user_elements": ("interference", "plate or reflector", "picture of the beams"),
    "estimator": (
        "interference",
        "subcarriers",
        "own surface",
        "panel_min_amplitude",
        "plate or reflector",
    ),
    "scheduler": ("interference", "data set", "picture of the beams"),
    "impulse response": ("plate or reflector", "channel without real units"),
    "statistical scenario": (
        *("channel", "propagation", "interference", "subcarriers", "antenna pattern"),
        *("polarization", "plate or reflector", "each_station", "each_panel", "impulse response"),
    ),
}


def require_modelled(features: Iterable[str]) -> None:
    """Refuse the first pair of these that the table lists."""
    present = set(features)
    for first in filter(present.__contains__, REFUSED):
        for second in filter(present.__contains__, REFUSED[first]):
            raise InputError(
                f"'{first}' and '{second}' are not modelled together; leave one of them out "
                "(docs/model/limits.md lists all such pairs)"
            )
