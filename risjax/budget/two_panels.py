"""The SNR over two RISs in a row. The first focuses on the second, whose phases are ideal."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax.budget import ris_gain
from risjax.budget.powers import own_feed, reflected_snr_db, steering_losses_db
from risjax.budget.ris_gain import Light
from risjax.channels.arrays import PlanarArray, panel_array, seen_from
from risjax.channels.between import each_pair, pairs_of, to_centres
from risjax.channels.free_space import friis
from risjax.channels.paths import Paths, only
from risjax.channels.powers import at_panel
from risjax.channels.sites import Sites
from risjax.channels.system import System
from risjax.channels.waves import between_elements
from risjax.channels.weighing import weighed
from risjax.compute.algebra import decibels_of, phasor
from risjax.compute.batching import map_batches, pick
from risjax.compute.cpu import at_once
from risjax.radio.builds import PanelBuild

_PATCHES = 48  # along a side at most, each of which stands for its elements


def chained_snrs_db(
    system: System, sites: Sites, feed: Paths, onward: Paths, between: Paths
) -> Float[Array, "P K"]:
    """For each ordered pair of RISs, from the `budget_paths` of the feeds [J] and the users [J, K],
    and the onward paths [J, J] of `panels_as_users`."""
    pairs, spectrum = pairs_of(sites, ordered=True), sites.spectrum

    def over(builds: tuple[PanelBuild, ...], facing: Array, *hops: Paths) -> Array:
        feed, between, onward = hops
        start, end = (_in_patches(*one, spectrum) for one in zip(builds, facing, strict=True))
        between = weighed(start, end, between)
        gathered = between.gain * at_panel(builds[1], facing[1], between.arrival)
        sizes = jnp.abs(gathered) * friis(spectrum, between.length)
        between = only(
            between, jnp.argmax(sizes * at_panel(builds[0], facing[0], between.departure))
        )
        line, first = (
            pick((between.leg, between.mirror), 0),
            own_feed(sites, builds[0], facing[0], feed),
        )
        sent = ris_gain.light_at(first, *_places(start, builds[0])).amplitude.ravel()
        size, phase = between_elements(spectrum, start, end, *line)
        centre = end._replace(indices=np.zeros((2, 1)))
        focus = between_elements(spectrum, start, centre, *line)[1]
        arrived = jnp.abs(jnp.sum(size * sent[None] * phasor(phase - focus), axis=1))
        across, up = _places(end, builds[1])
        counts = np.prod(builds[1].elements) / len(arrived)
        light = Light(across, up, counts * builds[1].amplitude * arrived.reshape(len(across), -1))
        second = own_feed(sites, builds[1], facing[1], between)
        light = ris_gain.gathered(second, light, ris_gain.NEAR_NODES)

        def reach(leg: Array) -> Array:
            return ris_gain.through(second, light, seen_from(builds[1], facing[1], leg[None]))[0]

        gains = jnp.abs(between.gain[0] * onward.gain[:, 0])
        gain_db = decibels_of(gains * map_batches(reach, onward.leg[:, 0], at_once(1024)))
        loss_db = sum(steering_losses_db(system.ris, build)[0] for build in builds)
        return reflected_snr_db(sites, builds[1], gain_db, loss_db)

    hops = pick(feed, pairs[0]), to_centres(sites, between, pairs), pick(onward, pairs[1])
    return each_pair(sites, pairs, over, sites.panels.facing[np.stack(pairs, axis=1)], *hops)


def _in_patches(build: PanelBuild, facing: Array, spectrum: Any) -> PlanarArray:
    sides = [(np.arange(c := min(n, _PATCHES)) + 0.5) * n / c for n in build.elements]
    indices = np.reshape(np.meshgrid(*sides, indexing="ij"), (2, -1))
    return panel_array(build, spectrum, facing)._replace(indices=indices)


def _places(array: PlanarArray, build: PanelBuild) -> list[Array]:
    """Its columns and its rows, in metres from its centre."""
    sides = zip(array.pitch, array.indices, build.elements, strict=True)
    return [pitch * jnp.asarray(np.unique(at) - n / 2, pitch.dtype) for pitch, at, n in sides]
