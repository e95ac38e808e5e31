"""Every built-in method, scheme and channel model. Free of JAX, so that `--help` answers at once.

A table leads from a name to where it lives under `risjax`; `checks/registry.py` loads it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, get_args

METHODS = {
    "random": "placement.methods:RANDOM",
    "greedy": "placement.methods:GREEDY",
    "full-search": "placement.methods:FULL_SEARCH",
    "optimal": "placement.methods:OPTIMAL",
    "supervised": "learning.networks:BY_NETWORK",
    "unsupervised": "learning.networks:BY_NETWORK",
    "learned": "learning.networks:BY_NETWORK",
    "learned-rate": "learning.networks:BY_NETWORK",
    "custom": "learning.networks:BY_NETWORK",
    "max-rate": "placement.methods:MAX_RATE",
}
SCHEMES = {
    "scan": "beamforming.schemes:Scan",
    "hierarchical": "beamforming.schemes:Hierarchical",
    "coherent": "beamforming.schemes:Coherent",
    "random-phases": "beamforming.schemes:RandomPhases",
    "no-ris": "beamforming.schemes:NoRis",
    "gradient": "beamforming.optimisers:Gradient",
    "wmmse": "beamforming.optimisers:Wmmse",
}
CHANNELS = {
    "paper": "channels.line_of_sight:Paper",
    "physical": "channels.line_of_sight:Physical",
    "traced": "channels.traced:Traced",
}
METRICS = {
    "sum": "Sum rate (bit/s/Hz)",
    "weakest": "Least rate (bit/s/Hz)",
    "power": "Transmit power over the noise (dB)",
    "uplink": "Uplink sum rate (bit/s/Hz)",
}
"""Each with its label."""
BEST = "best"
"""In place of a base station's number: for each user, the one that gives it the highest SNR."""
RATE_SETTINGS = (
    *("subcarriers", "pilots", "coherence", "interference", "user_elements", "precoder"),
    *("scheduler", "estimator", "sinr_db", "cooperation", "speed_m_s", "csi_delay_ms"),
)
"""Those of the radio that only rates follow in full."""

if TYPE_CHECKING:
    MethodName = str
    SchemeName = str
    ChannelName = str
    MetricName = str
else:
    MethodName, SchemeName, ChannelName = (Literal[*t] for t in (METHODS, SCHEMES, CHANNELS))
    MetricName = Literal[*METRICS]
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
