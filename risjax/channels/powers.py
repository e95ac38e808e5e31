"""Paths for budgets, maps and placement."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.channels.arrays import seen_from
from risjax.channels.free_space import friis
from risjax.channels.paths import Hops, Paths, only
from risjax.channels.sites import Sites
from risjax.channels.weighing import with_patterns
from risjax.compute.algebra import safe_divisor, safe_sqrt
from risjax.geometry.plane import length
from risjax.radio.builds import PanelBuild
from risjax.radio.spectrum import Spectrum

Find = Callable[..., Hops]
"""The method `find` of a `Propagation`."""


def direct_paths(find: Find, sites: Sites) -> Paths:
    """[K] with the antennas' patterns."""
    sites = sites.without_panels()
    return with_patterns(sites, find(sites, powers=True)).direct


def with_both_sides(sites: Sites) -> Sites:
    """Those whose paths a budget needs."""
    return sites.with_backs() if sites.two_sided else sites


def budget_paths(sites: Sites, found: Hops) -> Hops:
    """From those that were found `with_both_sides`, with the patterns. Onward from a panel, each
    user has the `best_onward` path alone, from its own side."""
    faces = with_both_sides(sites)
    direct, feed, onward = with_patterns(faces, found)

    def best(build: PanelBuild, facing: Array, paths: Paths) -> Paths:
        return jax.vmap(partial(best_onward, sites.spectrum, build, facing))(paths)

    onward = faces.panel_builds.map(best, faces.panels.facing, onward)
    if sites.two_sided:
        feed, onward = sites.fronts(feed), sites.by_side(onward)
    return Hops(direct, feed, onward)


def ris_paths(find: Find, sites: Sites) -> Hops:
    return budget_paths(sites, find(with_both_sides(sites), powers=True))


def at_panel(build: PanelBuild, facing: Array, directions: Float[Array, "P 3"]) -> Array:
    """√cos θ, the amplitude that a panel's area gives to paths that leave it so."""
    return safe_sqrt(jnp.maximum(seen_from(build, facing, directions).ahead, 0))


def best_onward(spectrum: Spectrum, build: PanelBuild, facing: Array, paths: Paths) -> Paths:
    """One link's path from a panel: a RIS's strongest, or a plate's or a reflector's straight."""
    if build.is_fixed or len(paths.gain) == 1:
        return only(paths, 0)
    sizes = jnp.abs(paths.gain) * friis(spectrum, paths.length)
    return only(paths, jnp.argmax(sizes * at_panel(build, facing, paths.departure)))


def added(paths: Paths, spectrum: Spectrum | None = None) -> Array:
    """[links] the amplitude of all paths' powers together; with a `spectrum`, after free space."""
    sizes = jnp.abs(paths.gain)
    sizes *= 1 if spectrum is None else friis(spectrum, paths.length)
    if sizes.shape[-1] == 1:
        return sizes[..., 0]
    largest = jax.lax.stop_gradient(safe_divisor(sizes.max(axis=-1)))
    return largest * length(sizes / largest[..., None])  # or faint squares would vanish
