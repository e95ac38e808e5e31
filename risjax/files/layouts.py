"""Which axis of a stored array is which: B drops, K users, A antennas, J panels, N elements.

R, for a user's antennas, is only read where it is stated.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from risjax.errors import InputError
from risjax.files.variables import Shape

AXES = {"direct": "KA", "to_panel": "JNA", "from_panel": "JKN"}
ROLES = AXES | {"cascaded": "JKNA"}


class Layout(NamedTuple):
    """One way to read the arrays."""

    orders: dict[str, str]
    """For each array, the letters of its stored axes."""
    sizes: dict[str, int]
    """An axis that is missing here has length one."""

    def arrange(self, role: str, array: np.ndarray) -> np.ndarray:
        """In the order of `AXES`, after a batch axis if any array has one."""
        wanted = self.axes(role)
        order = "".join(axis for axis in self.orders[role] if axis in wanted)
        order += "".join(axis for axis in wanted if axis not in order)
        sides = [self.sizes[axis] if axis in self.orders[role] else 1 for axis in order]
        arranged = array.reshape(sides).transpose([order.index(axis) for axis in wanted])
        return np.broadcast_to(arranged, self.shape(role)).copy()

    def axes(self, role: str) -> str:
        """With B and R if there are any."""
        has_antennas = self.sizes.get("R", 1) > 1
        axes = ROLES[role].replace("K", "KR") if has_antennas else ROLES[role]
        return f"B{axes}" if "B" in self.sizes else axes

    def shape(self, role: str) -> Shape:
        return tuple(self.sizes.get(axis, 1) for axis in self.axes(role))

    def counts(self) -> str:
        names = {"B": "drops", "K": "users", "A": "antennas", "J": "panels", "N": "elements"}
        names |= {"R": "antennas of a user"} if "R" in self.sizes else {}
        return ", ".join(f"{name}: {self.sizes.get(axis, 1)}" for axis, name in names.items())


def stated_order(flag: str, role: str, axes: str, shape: Shape) -> tuple[str, Shape]:
    """The letters that a user gave, with a side for each. MATLAB adds and drops sides of one."""
    allowed = "B" + ROLES[role].replace("K", "KR")
    if len(set(axes)) < len(axes) or not set(axes) <= set(allowed):
        letters = ", ".join(allowed)
        raise InputError(f"{flag}: the axes are {axes!r}, but may hold {letters}, each once")
    sides = [*shape, *[1] * (len(axes) - len(shape))]
    while len(sides) > len(axes) and 1 in sides:
        del sides[len(sides) - 1 - sides[::-1].index(1)]
    if len(sides) > len(axes):
        raise InputError(f"{flag}: the array is {list(shape)}, so {axes!r} names too few axes")
    return axes, tuple(sides)


def usual_layouts(shapes: Mapping[str, Shape]) -> list[Layout]:
    """In the order of `AXES`, batch first, where axes of length one may have been dropped.

    A vector's orientation is ignored only if nothing else fits.
    """
    for turn_vectors in (False, True):
        options = []
        for role, shape in shapes.items():
            if turn_vectors and len(shape) == 2 and 1 in shape:
                shape = (shape[0] * shape[1],)
            axes = "B" + ROLES[role]
            options.append([(axes, whole) for whole in _with_ones(shape, len(axes))])
        layouts = list(_agreeing(shapes, options))
        if all(len(shape) <= len(ROLES[role]) for role, shape in shapes.items()):
            layouts = [_without_batch(x) if x.sizes["B"] == 1 else x for x in layouts]
        whole = [x for x in layouts if all(x.shape(role) == shapes[role] for role in shapes)]
        if all(x.sizes["K"] == 1 == min(x.sizes["J"], x.sizes["N"]) for x in layouts):
            # For one user, N panels of one element have the channel of one panel of N.
            layouts = [x for x in layouts if x.sizes["J"] == 1] or layouts
        if layouts:
            return whole or layouts
    return []


def other_layouts(
    shapes: Mapping[str, Shape], stated: Mapping[str, tuple[str, Shape]]
) -> list[Layout]:
    """The simplest layouts in any order: those that leave the fewest axes unseen."""
    options = [
        [stated[role]] if role in stated else list(_any_order(role, shape))
        for role, shape in shapes.items()
    ]

    def oddness(layout: Layout) -> tuple[Any, ...]:
        sizes = layout.sizes
        shared = sum("B" not in order for order in layout.orders.values()) * ("B" in sizes)
        return (
            sum(axis not in sizes for axis in "KAN"),
            sizes.get("J", 1) > sizes.get("N", 1),
            shared,
        )

    layouts = sorted(_agreeing(shapes, options), key=oddness)
    simplest = [x for x in layouts if oddness(x) == oddness(layouts[0])]
    return [x for x in simplest if not stated and _keeps_the_order(x)] or simplest


def _keeps_the_order(layout: Layout) -> bool:
    """Whether it is that of `AXES`, with the batch first in all arrays or last in all."""
    return any(
        all(
            order == "".join(a for a in form.format(ROLES[role]) if a in order)
            for role, order in layout.orders.items()
        )
        for form in ("B{}", "{}B")
    )


def _any_order(role: str, shape: Shape) -> Iterator[tuple[str, Shape]]:
    sides = tuple(side for side in shape if side != 1)
    for order in itertools.permutations("B" + ROLES[role], len(sides)):
        yield "".join(order), sides


def _agreeing(roles: Iterable[str], options: list[list[tuple[str, Shape]]]) -> Iterator[Layout]:
    """Every choice of orders under which each axis has one length. Only B may be left out."""
    for choice in itertools.product(*options):
        orders = {role: order for role, (order, _) in zip(roles, choice, strict=True)}
        pairs = {pair for order, sides in choice for pair in zip(order, sides, strict=True)}
        axes = {role: ROLES[role].replace("K", "KR") for role in orders}
        left_out = {a for role, order in orders.items() for a in axes[role] if a not in order}
        sizes = dict(sorted(pairs))
        if len(pairs) == len(sizes) and all(sizes.get(axis, 1) == 1 for axis in left_out):
            yield Layout(orders, sizes)


def _without_batch(layout: Layout) -> Layout:
    orders = {role: order.replace("B", "") for role, order in layout.orders.items()}
    return Layout(orders, {axis: n for axis, n in layout.sizes.items() if axis != "B"})


def _with_ones(shape: Shape, rank: int) -> list[Shape]:
    """Every shape of `rank` axes that leaves `shape` when axes of length one are dropped."""
    wholes = set()
    for places in itertools.combinations(range(rank), len(shape)):
        sides = dict(zip(places, shape, strict=True))
        wholes.add(tuple(sides.get(place, 1) for place in range(rank)))
    return sorted(wholes)
