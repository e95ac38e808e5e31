"""The one table of what is not modelled together. The manual's is held to it by a test."""

from collections.abc import Iterable

from risjax.errors import InputError

REFUSED = {
    "active surface": (
        *("estimator", "cascaded channel", "subcarriers", "budget or map", "least-power"),
        *("ris_to_ris", "uplink"),
    ),
    "STAR surface": ("wmmse", "ris_to_ris"),
    "beyond-diagonal surface": (
        *("wmmse", "estimator", "cascaded channel", "phase_bits", "budget or map"),
    ),
    "estimator": ("interference", "subcarriers", "ris_to_ris"),
    "scheduler": ("interference", "least-power"),
    "interference": ("cooperation", "least-power", "uplink"),
    "impulse response": ("channel without real units", "ris_to_ris", "csi_delay_ms"),
    "statistical scenario": (
        *("channel", "propagation", "subcarriers", "plate or reflector", "impulse response"),
    ),
}


def require_modelled(features: Iterable[str]) -> None:
    """Refuse the first pair of these that the table lists."""
    present = set(features)
    for first, others in REFUSED.items():
        for second in others:
            if first in present and second in present:
                raise InputError(
                    f"'{first}' and '{second}' are not modelled together; leave one of them out "
                    "(docs/model/limits.md lists all such pairs)"
                )
