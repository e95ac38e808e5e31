"""The channels from one RIS to another."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from risjax.channels.arrays import PlanarArray, panel_array
from risjax.channels.paths import Paths, scaled
from risjax.channels.sites import Sites
from risjax.channels.synthesis import padded
from risjax.compute.batching import each, pick
from risjax.radio.builds import PanelBuild
from risjax.radio.terminals import Terminals, common_panel, settable

BETWEEN = 2**30 + 4  # folded into a drop's key


def pairs_of(sites: Sites, *, ordered: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second of every two RISs. A plate or a reflector passes nothing on."""
    is_ris = settable(sites.panel_builds, len(sites.panels.mask))
    both = np.triu(is_ris[:, None] & is_ris[None], 1)
    first, second = np.nonzero(both | both.T if ordered else both)
    return first, second


def each_pair(sites: Sites, pairs: Any, function: Callable[..., Any], *items: Any) -> Any:
    """`function(the two builds, *its items)`, stacked."""
    builds = sites.panel_builds
    own = tuple((builds.at(i), builds.at(j)) for i, j in zip(*pairs, strict=True))
    both = Terminals((builds.usual, builds.usual), own if builds.own else ())
    return both.map(function, *items, mapper=each)


def to_centres(sites: Sites, onward: Paths, pairs: Any) -> Paths:
    """[pairs] from the onward paths [J, J] of `panels_as_users`, which end in front of them."""
    first, second = pairs
    paths, panels = pick(onward, (first, second)), sites.panels
    hair = (sites.panels_as_users().users - panels.position)[second][:, None]
    if paths.mirror is not None:
        hair = jnp.sum(paths.mirror * hair[:, :, None], axis=-1)
    return scaled(paths.replace(leg=paths.leg - hair), panels.mask[first] & panels.mask[second])


def between_panels(
    sites: Sites,
    rightwards: Array,
    onward: Paths,
    random: Any,
    channel: Callable[[PlanarArray, PlanarArray, Paths, Any], Array],
    real_units: bool,
) -> Complex[Array, "1 J J N N"]:
    """`channel(start, end, paths, their random part)` one way, and by reciprocity the other."""
    count, spectrum, pairs = len(sites.panels.mask), sites.spectrum, pairs_of(sites)
    grid, ends = common_panel(sites.panel_builds, count).elements, np.stack(pairs, axis=1)

    def one(builds: tuple[PanelBuild, ...], facing: Array, turned: Array, *link: Any) -> Array:
        start, end = map(panel_array, builds, (spectrum, spectrum), facing, turned)
        found = channel(start, end, *link)
        found = padded(padded(found, 0, builds[1].elements, grid), 1, builds[0].elements, grid)
        return found * builds[1].amplitude if real_units else found

    items = sites.panels.facing[ends], rightwards[ends], to_centres(sites, onward, pairs)
    found = each_pair(sites, pairs, one, *items, pick(random, pairs))
    between = jnp.zeros((count, count, math.prod(grid), math.prod(grid)), found.dtype)
    return between.at[pairs[::-1]].set(found).at[pairs].set(found.mT)[None]


def has_pairs(sites: Sites) -> bool:
    return sites.ris_to_ris and bool(len(pairs_of(sites)[0]))
