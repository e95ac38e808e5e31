"""Every built-in method, scheme and channel model. Free of JAX, so that `--help` answers at once.

A table leads from a name to where it lives under `risjax`; `checks/registry.py` loads and calls it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, get_args

METHODS = {
    "random": "placement.methods:random_panels",
    "greedy": "placement.methods:GREEDY",
    "full-search": "placement.methods:FULL_SEARCH",
    "optimal": "placement.methods:OPTIMAL",
    "supervised": "learning.networks:chosen_by_network",
    "unsupervised": "learning.networks:chosen_by_network",
    "learned": "learning.networks:chosen_by_network",
    "learned-rate": "learning.networks:chosen_by_network",
    "custom": "learning.networks:chosen_by_network",
    "max-rate": "placement.max_rate:max_rate_panels",
}
SCHEMES = {
    "scan": "beamforming.schemes:SCAN",
    "hierarchical": "beamforming.schemes:HIERARCHICAL",
    "coherent": "beamforming.schemes:COHERENT",
    "random-phases": "beamforming.schemes:RANDOM_PHASES",
    "no-ris": "beamforming.schemes:NO_RIS",
    "gradient": "beamforming.optimisers:GRADIENT",
    "wmmse": "beamforming.optimisers:WMMSE",
}
CHANNELS = {
    "paper": "channels.line_of_sight:PAPER",
    "physical": "channels.line_of_sight:PHYSICAL",
    "traced": "channels.traced:TRACED",
}
BEST = "best"
"""In place of a base station's number: for each user, the one that gives it the highest SNR."""
LINK_SETTINGS = (
    *("subcarriers", "pilots", "coherence", "interference", "user_elements", "precoder"),
    *("scheduler", "estimator"),
)
"""Those of the radio that only rates follow in full."""

if TYPE_CHECKING:
    MethodName = str
    SchemeName = str
    ChannelName = str
else:
    MethodName, SchemeName, ChannelName = (Literal[*t] for t in (METHODS, SCHEMES, CHANNELS))
Obstacles = Literal["circles", "walls"]
NetworkMethod = Literal["supervised", "unsupervised", "learned", "learned-rate"]
Progress = Callable[[str, int, int], None]
"""Called with a label, the work done and the work in all."""

OBSTACLES: tuple[str, ...] = get_args(Obstacles)
NETWORK_METHODS: tuple[str, ...] = (*get_args(NetworkMethod), "custom")
AUTO = "auto"
"""For `reflections`: as many as the answer needs."""
NO_ESTIMATOR = "none"
"""For `estimator`: with pilots, schemes that read the channels get the true ones."""
