"""Names that all layers share. Free of JAX, so that the command line can list them at once."""

from collections.abc import Callable
from typing import Literal, get_args

Obstacles = Literal["circles", "walls"]
NetworkMethod = Literal["supervised", "unsupervised", "learned"]
Method = Literal["random", "greedy", "full-search", "optimal", NetworkMethod, "max-rate"]
Scheme = Literal["scan", "coherent", "random-phases", "no-ris", "gradient"]
Progress = Callable[[str, int, int], None]
"""Called with a label, the work done and the work in all."""

OBSTACLES: tuple[str, ...] = get_args(Obstacles)
NETWORK_METHODS: tuple[str, ...] = get_args(NetworkMethod)
METHODS: tuple[str, ...] = get_args(Method)
SCHEMES: tuple[str, ...] = get_args(Scheme)
