"""What a ray meets next. Each event gets a ticket, a whole number, and the least is served first.

A ticket's high bits are the event's place along the ray's leg. Its low bits are the kind: a
surface's row to pass through it, that row plus the number of rows to reflect, or all ones to stop.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute.algebra import safe_divisor
from risjax.compute.cpu import rounded_once
from risjax.geometry.plane import XY
from risjax.tracing.surfaces import CEILING, NOTHING, Surface, Surfaces

LAST = 2**31 - 1
"""The ticket of no event."""


class Leg(NamedTuple):
    """A ray from one upright mirror to the next, in the plan. Runs count from the ray's start."""

    start: XY
    end: XY
    direction: XY
    run: Array
    end_run: Array
    size: Array
    from_line: Array
    to_line: Array
    to_row: Array


class Stretch(NamedTuple):
    """A ray from one level mirror to the next, along which it only climbs or only falls."""

    z: Array
    end_z: Array
    run: Array
    end_run: Array
    slope: Array
    to_row: Array

    def at(self, run: Array) -> Array:
        return self.z + self.slope * (run - self.run)


class Tickets(NamedTuple):
    """Those of rays on some leg and stretch."""

    surfaces: Surfaces
    leg: Leg
    stretch: Stretch
    per_metre: Array
    """The places in one metre of the leg."""
    turn: Array
    """The place where the stretch ends, or -1 if that is not on this leg."""

    @staticmethod
    def of(surfaces: Surfaces, leg: Leg, stretch: Stretch) -> "Tickets":
        per_metre = 0.99 * _last_place(surfaces) / jnp.maximum(leg.size, 1e-20)
        is_here = (stretch.end_run <= leg.end_run) | (leg.to_row == NOTHING)
        place = _place(stretch.end_run - leg.run, leg, per_metre)
        turn = jnp.where(is_here & (stretch.to_row != NOTHING), place, -1)
        return Tickets(surfaces, leg, stretch, *rounded_once((per_metre, turn)))

    def for_turn(self) -> Array:
        """A lid's level is no mirror by itself, so a ray stops there unless a lid comes first."""
        row = self.stretch.to_row
        kind = jnp.where(row > CEILING, _stop(self.surfaces), row + len(self.surfaces.table))
        return self._ticket(self.turn >= 0, self.turn, kind)

    def for_surface(self, surface: Surface, done: Array, last_line: Array) -> Array:
        """Of what comes after the ticket `done`. Of surfaces on one line, only the first counts."""
        ticket = self._for_wall(surface)
        if self.surfaces.lids:
            ticket = jnp.minimum(ticket, self._for_lid(surface))
        ticket = jnp.where((ticket > done) & (surface.line != last_line), ticket, LAST)
        if self.surfaces.has_circles:
            ticket = jnp.where(self._enters(surface), _stop(self.surfaces), ticket)
        return ticket

    def _for_wall(self, wall: Surface) -> Array:
        """One that hides the mirror stops the ray, since the chain with it is the true one."""
        leg, surfaces, row = self.leg, self.surfaces, wall.row.astype(jnp.int32)
        # A vertex is on one side for both surfaces that share it, so no ray slips between them.
        first, second = (leg.direction.cross(x - leg.start) > 0 for x in (wall.start, wall.end))
        height, at_end = wall.height(leg.start), wall.line == leg.to_line
        parts = ((height > 0) != (wall.height(leg.end) > 0)) & (wall.line != leg.from_line)
        meets = (first != second) & jnp.where(at_end, wall.row <= leg.to_row, parts)
        step = jnp.where(at_end, leg.size, -height / safe_divisor(wall.normal.dot(leg.direction)))
        if wall.extent is not None:  # half open, for a sill and the glass over it
            z = self.stretch.at(leg.run + jnp.clip(step, 0, leg.size))
            meets &= (wall.extent.bottom <= z) & (z < wall.extent.top)
        is_mirror = wall.row == leg.to_row
        end = jnp.where(is_mirror, _last_place(surfaces), _last_place(surfaces) - 1)
        ending = jnp.where(is_mirror, row + len(surfaces.table), _stop(surfaces))
        place = jnp.where(at_end, end, _place(step, leg, self.per_metre))
        return self._ticket(meets, place, jnp.where(at_end, ending, row))

    def _for_lid(self, lid: Surface) -> Array:
        """A lid reaches a hair past its edges, so that no ray slips between two, or past a side."""
        assert lid.extent is not None
        leg, stretch, row = self.leg, self.stretch, lid.row.astype(jnp.int32)
        run = stretch.run + jnp.abs((lid.altitude - stretch.z) / safe_divisor(stretch.slope))
        point = leg.start + leg.direction * (run - leg.run)
        within, (a, b, c) = lid.is_level & (lid.altitude > 0), lid.extent.corners
        for start, end in ((a, b), (b, c), (c, a)):
            side = end - start
            margin = self.surfaces.slack / 4 * jnp.sqrt(side.dot(side))
            within &= side.cross(point - start) + margin > 0
        crosses = (stretch.z - lid.altitude) * (stretch.end_z - lid.altitude) < 0
        crosses &= (leg.run <= run) & ((run < leg.end_run) | (leg.to_row == NOTHING))
        lands = (self.turn >= 0) & (stretch.end_z == lid.altitude)
        place = jnp.where(lands, self.turn, _place(run - leg.run, leg, self.per_metre))
        kind = jnp.where(lands, row + len(self.surfaces.table), row)
        return self._ticket(within & (crosses | lands), place, kind)

    def _enters(self, circle: Surface) -> Array:
        """Whether the ray is over a circle's disc at a height that the circle has."""
        leg, stretch, offset = self.leg, self.stretch, circle.start - self.leg.start
        square = circle.radius**2 - leg.direction.cross(offset) ** 2
        middle, half = offset.dot(leg.direction), jnp.sqrt(jnp.maximum(square, 0))
        is_over = (square > 0) & (middle + half > 0) & (middle - half < leg.size)
        if circle.extent is None:
            return is_over
        first = jnp.maximum(leg.run + jnp.maximum(middle - half, 0), stretch.run)
        last = jnp.minimum(leg.run + jnp.minimum(middle + half, leg.size), stretch.end_run)
        heights = stretch.at(first), stretch.at(last)
        is_level = jnp.minimum(*heights) < circle.extent.top
        is_level &= jnp.maximum(*heights) > circle.extent.bottom
        return is_over & (first <= last) & is_level

    def _ticket(self, happens: Array, place: Array, kind: Array) -> Array:
        return jnp.where(happens, place * (_stop(self.surfaces) + 1) + kind, LAST)


class Event(NamedTuple):
    row: Array
    """`NOTHING` if it stops the ray, or if there is no event."""
    reflects: Array

    @staticmethod
    def of(surfaces: Surfaces, ticket: Array) -> "Event":
        kind, rows = ticket & _stop(surfaces), len(surfaces.table)
        row = jnp.where(kind < rows, kind, kind - rows)
        return Event(jnp.where(row < rows, row, NOTHING), kind >= rows)


def are_alike(surfaces: Surfaces, ticket: Array, other: Array) -> Array:
    """Whether they are of one kind, wherever they happen."""
    return ((ticket ^ other) & _stop(surfaces) == 0) & (ticket != LAST)


def _stop(surfaces: Surfaces) -> int:
    return 2 ** (2 * len(surfaces.table)).bit_length() - 1


def _last_place(surfaces: Surfaces) -> int:
    return LAST // (_stop(surfaces) + 1)


def _place(step: Array, leg: Leg, per_metre: Any) -> Array:
    return (jnp.clip(step, 0, leg.size) * per_metre).astype(jnp.int32)
