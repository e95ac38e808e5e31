"""A beyond-diagonal RIS, whose elements are connected in groups."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Complex, Float

from risjax.checks import values
from risjax.checks.calls import checked_keywords
from risjax.compute import loops
from risjax.compute.algebra import normalised, phasor
from risjax.errors import InputError
from risjax.radio.surfaces import Surface
from risjax.settings import Shape


@checked_keywords
class BeyondDiagonalSurface(Surface):
    """A lossless, reciprocal RIS whose matrix is block diagonal, with symmetric unitary blocks.

    Give it to `Radio` as `surface`, or to a function of channels as `response`. With phases alone
    it is a diagonal RIS.

    Attributes:
        group: The number of successive elements in a block; by default all of a panel.
    """

    group: int | None = struct.field(pytree_node=False, default=None)

    diagonal: ClassVar[bool] = False

    def settings(self, phases: Float[Array, "J N"], streams: int) -> Float[Array, "J N C"]:
        """After the phase come the real and imaginary parts of the normals of some mirrors.

        They start in equal pairs, which undo each other. A block acts on so few directions that a
        pair for each stream reaches all that any block could do.
        """
        panels, elements = phases.shape
        pairs = min(streams, self._size(elements))
        normals = np.random.default_rng(0).normal(size=(elements, pairs, 1, 2)).astype(np.float32)
        further = np.tile(np.repeat(normals, 2, axis=2).reshape(elements, -1), (panels, 1, 1))
        return jnp.concatenate([phases[..., None], further], axis=-1)

    def coefficients(self, settings: Float[Array, "J N C"], incoming: Any) -> Array:
        """The settings themselves, since the blocks are never formed."""
        return settings

    def apply(self, coefficients: Array, rows: Complex[Array, "J K R N"], behind: Any) -> Array:
        """Each block is Q exp(jσ) Qᵀ, where Q is a product of Householder's mirrors I − 2 v vᴴ."""
        panels, elements, width = coefficients.shape
        groups = elements // self._size(elements), self._size(elements)
        settings = jnp.moveaxis(coefficients, -1, 0).reshape(width, panels, 1, 1, *groups)
        normals = normalised(settings[1::2] + 1j * settings[2::2], axis=-1)

        def mirrored(rows: Array, v: Array) -> tuple[Array, None]:
            return rows - 2 * jnp.sum(rows * v, axis=-1, keepdims=True) * v.conj(), None

        blocks = rows.reshape(*rows.shape[:3], *groups).astype(jnp.result_type(rows, normals))
        blocks = loops.scan(mirrored, blocks, normals)[0]
        blocks = loops.scan(mirrored, blocks * phasor(settings[0]), normals.conj(), reverse=True)[0]
        return blocks.reshape(rows.shape)

    def _matrices(self, coefficients: Array) -> Array:
        panels, elements, _ = coefficients.shape
        size = self._size(elements)
        rows = jnp.tile(jnp.eye(size, dtype=jnp.complex64), (panels, 1, 1, elements // size))
        blocks = self.apply(coefficients, rows, None)
        return blocks.reshape(panels, size, elements // size, size).swapaxes(1, 2)

    def _takes(self, width: int, usual: int) -> bool:
        return width % 4 == 1

    def _require_fit(self, grids: Sequence[Shape]) -> None:
        """A lower panel is padded column by column, so its groups must keep within the columns."""
        for across, up in grids:
            self._size(across * up)
            if self.group and up % self.group and len({rows for _, rows in grids}) > 1:
                raise InputError(
                    f"among panels of different heights, a group of {self.group} must divide the "
                    f"{up} elements of a column"
                )

    def _size(self, elements: int) -> int:
        if self.group is not None and elements % self.group:
            sizes = ", ".join(str(n) for n in range(1, elements + 1) if elements % n == 0)
            raise InputError(
                f"a group of {self.group} does not divide the {elements} elements of a panel; "
                f"choose from {sizes}"
            )
        return self.group or elements

    def _checked(self, name: str) -> "BeyondDiagonalSurface":
        if self.group is None:
            return self
        if (group := values.whole(f"{name}.group", self.group)) < 1:
            values.refuse(f"{name}.group", group, "at least 1")
        return self.replace(group=group)
