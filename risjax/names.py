"""The names of methods and schemes. Free of JAX, so that the command line can list them at once."""

from typing import Literal, get_args

Obstacles = Literal["circles", "walls"]
NetworkMethod = Literal["supervised", "unsupervised", "learned"]
Method = Literal["random", "greedy", "full-search", "optimal", NetworkMethod, "max-rate"]
Scheme = Literal["scan", "coherent", "random-phases", "no-ris", "gradient"]

OBSTACLES: tuple[str, ...] = get_args(Obstacles)
NETWORK_METHODS: tuple[str, ...] = get_args(NetworkMethod)
METHODS: tuple[str, ...] = get_args(Method)
SCHEMES: tuple[str, ...] = get_args(Scheme)
