"""Paths for those who add their powers: budgets, maps and placement."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax.channels.free_space import friis
from risjax.channels.paths import Hops, Paths
from risjax.channels.sites import Sites
from risjax.channels.weighing import with_patterns
from risjax.compute.algebra import safe_divisor
from risjax.geometry.plane import length
from risjax.geometry.room import no_panels
from risjax.radio.spectrum import Spectrum
from risjax.radio.terminals import Terminals

Find = Callable[..., Hops]
"""The method `find` of a `Propagation`."""


def direct_paths(find: Find, sites: Sites) -> Paths:
    """[K] with the antennas' patterns."""
    sites = sites.replace(panels=no_panels(), panel_builds=Terminals(sites.panel_builds.usual))
    return with_patterns(sites, find(sites, powers=True)).direct


def ris_paths(find: Find, sites: Sites) -> Hops:
    """The same for the feed and onward hops. A RIS is aimed along straight lines."""
    if sites.two_sided:
        direct, feed, onward = ris_paths(find, sites.with_backs())
        return Hops(direct, sites.fronts(feed), sites.by_side(onward))
    return with_patterns(sites, find(sites, powers=True, straight=True))


def added(paths: Paths, spectrum: Spectrum | None = None) -> Array:
    """[links] the amplitude of all paths' powers together; with a `spectrum`, after free space."""
    sizes = jnp.abs(paths.gain)
    sizes *= 1 if spectrum is None else friis(spectrum, paths.length)
    if sizes.shape[-1] == 1:
        return sizes[..., 0]
    largest = jax.lax.stop_gradient(safe_divisor(sizes.max(axis=-1)))
    return largest * length(sizes / largest[..., None])  # or faint squares would vanish
