"""How much work ray tracing would be, estimated on a sample of its beams before it begins."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax import limits
from risjax.channels.free_space import noise_gain
from risjax.channels.radio import Radio
from risjax.checks.arrays import is_traced
from risjax.compute import loops
from risjax.compute.algebra import power
from risjax.compute.programs import program
from risjax.compute.styles import Style, is_tracing
from risjax.errors import InputError, remark
from risjax.geometry.plane import XY
from risjax.geometry.raster import cell_centres, free_cells, make_grid
from risjax.geometry.room import USER_HEIGHT, Room
from risjax.names import AUTO
from risjax.tracing.bounds import bounded, count_crossings, sure_losses
from risjax.tracing.candidates import beam_of, next_mirrors
from risjax.tracing.gains import gain
from risjax.tracing.rays import Place, follow, mirrors_of
from risjax.tracing.search import FAINT, USUAL_ORDERS, complete_orders
from risjax.tracing.surfaces import count_surfaces, make_surfaces

_SAMPLE, _PROBES = 256, 32  # beams of each order, and places along each side of the floor
_CELLS_A_TILE = 64
_FEW_WALLS, _FEW_USERS = 40, 4
_A_BEAM, _A_LEG, _A_CROSSING = 10, 3000, 300  # in tests: a beam's for each surface, and a bundle's
_LONG = 0.05  # of the limit, past which a remark warns


def style_of_links(room: Room, radio: Radio, users: int) -> Style | None:
    """A few traced links among a few walls take less time than optimising their programs would."""
    is_brief = radio.reflections == AUTO and users <= _FEW_USERS and room.heights is None
    is_shallow = radio.reflections in (0, 1, 2) or is_brief
    is_small = len(room.walls) + len(room.polygon_mask) < _FEW_WALLS
    return "once" if radio.channel == "traced" and is_shallow and is_small else None


def require_affordable(room: Room, radio: Radio, *, cells: int = 0, links: int = 0) -> None:
    """Refuse a map of so many cells, or so many links, if it would take hours.

    "auto" watches its own work after the orders that are always traced.
    """
    reflections: Any = USUAL_ORDERS if radio.reflections == AUTO else radio.reflections
    size = count_surfaces(room) + 2
    at_worst = size ** (reflections + 1) * (links * _A_BEAM + cells * _A_CROSSING // _CELLS_A_TILE)
    if (
        not reflections
        or at_worst <= _LONG * limits.TRACED_WORK
        or is_tracing()
        or is_traced((room, radio))
    ):
        return
    least = FAINT * noise_gain(radio) * (4 * math.pi / radio.wavelength) ** 2
    beams, reached, crossed = np.asarray(
        _sampled(room, radio.carrier_ghz, least, reflections), float
    )
    legs = np.arange(1, reflections + 2)[:, None]
    tests = size * legs
    # A narrow beam has a bundle for each cell, and a ray's queue takes a round for a few crossings.
    bundles = np.minimum(reached * cells, 4 * np.sqrt(reached) * cells / _CELLS_A_TILE)
    bundles = np.minimum(bundles, -(-cells // _CELLS_A_TILE)) + reached * links
    a_bundle = (
        _A_BEAM * tests + _A_LEG * legs + (_A_CROSSING + tests / 64) * crossed * (2 + crossed / 4)
    )
    work = (beams * bundles * a_bundle).sum(axis=1)
    searches = (beams * tests).sum(axis=1) * _A_BEAM
    work += searches if cells else links * np.append(0, searches[:-1])
    total = work.cumsum() * (np.sum(np.asarray(room.station_mask)) if cells else 1)
    if total[-1] > limits.TRACED_WORK:
        most = int(np.sum(total <= limits.TRACED_WORK)) - 1
        mends = [f"set reflections to {most} or fewer"] * (most >= 0)
        mends += ["use a coarser grid"] * bool(cells) + ["crop the plan"]
        raise InputError(
            f"{reflections} reflections among {size - 2:,} surfaces would take about "
            f"{total[-1] / limits.TRACED_WORK:,.1f} times the most work that the tracer accepts, "
            f"which is about an hour's; {', or '.join(mends)}"
        )
    if (share := total[-1] / limits.TRACED_WORK) > _LONG:
        remark(
            f"{reflections} reflections among {size - 2:,} surfaces may take up to "
            f"{60 * share:.0f} minutes on a CPU; fewer reflections or a coarser grid take less"
        )


@program("reflections")
def _sampled(
    room: Room, carrier_ghz: Any, least: Array, reflections: int
) -> Float[Array, "3 orders sample"]:
    """For each beam: how many it stands for, its share of the floor, and its crossings."""
    surfaces, (x, y, z) = make_surfaces(room, carrier_ghz), room.stations[0]
    losses, heights = sure_losses(surfaces), (z, jnp.asarray(USER_HEIGHT))
    grid = make_grid(room, _PROBES)
    probes = XY(*cell_centres(grid).reshape(-1, 2).T)
    # The straight line stands for the power that has arrived, under which beams are dropped.
    line = follow([], Place(XY(x, y), z), Place(probes, heights[1]), surfaces.slack)
    faint = jnp.maximum(FAINT * power(gain(surfaces, [], line, None, None) / line.length), least)
    faint, probes = jnp.where(free_cells(room, grid).ravel(), faint, jnp.inf)[None], probes[None]

    def order(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], Array]:
        chains, weight = state
        mirrors, limit = (
            mirrors_of(surfaces, chains[:, None]),
            least * (number > complete_orders(surfaces)),
        )
        beam = beam_of(XY(x, y), mirrors, surfaces.slack, _SAMPLE)
        beam, bound = bounded(surfaces, losses, mirrors, beam, heights, limit)
        lives = bound.at(bound.nearest) >= limit
        away = probes - beam.apex
        matters = (number <= complete_orders(surfaces)) | (
            bound.at(jnp.sqrt(away.dot(away))) >= faint
        )
        reached = (matters & beam.reaches(probes, XY(0, 0))).mean(axis=1)
        counted = jnp.cumsum((lives & next_mirrors(surfaces, mirrors, beam, heights)).ravel())
        jitter = jax.random.uniform(jax.random.key(number), (_SAMPLE,), jnp.float32, 0.01, 0.99)
        evenly = (jnp.arange(_SAMPLE) + jitter) / _SAMPLE * counted[-1]
        parent, row = jnp.divmod(jnp.searchsorted(counted, evenly), surfaces.mirrors)
        children = jnp.column_stack([chains[parent, 1:], row]).astype(chains.dtype)
        crossed = count_crossings(surfaces, mirrors[-1], beam)
        found = jnp.stack([jnp.full(_SAMPLE, weight), reached, crossed * (number + 1) / 2])
        return (children, weight * counted[-1] / _SAMPLE), found

    start = jnp.zeros((_SAMPLE, reflections), jnp.int32), jnp.float32(1 / _SAMPLE)
    return loops.scan(order, start, jnp.arange(reflections + 1))[1].swapaxes(0, 1)
