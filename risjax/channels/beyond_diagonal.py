"""A beyond-diagonal RIS, whose elements are connected in groups."""

import math

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array

from risjax.channels.link import Channels
from risjax.channels.surfaces import General
from risjax.checks import values
from risjax.checks.calls import checked_keywords
from risjax.compute import loops
from risjax.compute.algebra import normalised, phasor
from risjax.errors import InputError


@checked_keywords
class BeyondDiagonalSurface(General):
    """A lossless, reciprocal RIS whose matrix is block diagonal, with symmetric unitary blocks.

    Give it to `Radio` as `surface`, or to a function of channels as `response`. With phases alone
    it is a diagonal RIS.

    Attributes:
        group: The number of successive elements in a block; by default all of a panel.
    """

    group: int | None = struct.field(pytree_node=False, default=None)

    _name = "beyond-diagonal surface"

    def _further(self, channels: Channels) -> Array:
        """Mirrors in equal pairs, which undo each other. A block acts on so few directions that
        a pair for each reaches all that any block could do."""
        *users, antennas = channels.direct.shape
        elements = channels.from_panel.shape[-1]
        pairs = min(math.prod(users), antennas, self._size(elements))
        normals = np.random.default_rng(0).normal(size=(elements, pairs, 1, 2))
        return jnp.asarray(np.repeat(normals, 2, axis=2).reshape(1, elements, -1), jnp.float32)

    def _coefficients(self, settings: Array, incoming: Array | None) -> Array:
        """[J, groups, G, G] the blocks."""
        panels, elements, _ = settings.shape
        size = self._size(elements)
        rows = jnp.tile(jnp.eye(size, dtype=jnp.complex64), (panels, 1, 1, elements // size))
        blocks = self._onward(settings, rows, None)
        return blocks.reshape(panels, size, elements // size, size).swapaxes(1, 2)

    def _onward(self, settings: Array, from_panel: Array, incoming: Array | None) -> Array:
        """Each block is Q exp(jσ) Qᵀ, where Q is a product of Householder's mirrors I − 2 v vᴴ.

        After the phase come the real and the imaginary part of each v.
        """
        self._require_width(settings, settings.shape[-1] % 4 == 1)
        panels, elements, _ = settings.shape
        groups = elements // self._size(elements), self._size(elements)
        settings = jnp.moveaxis(settings, -1, 0).reshape(settings.shape[-1], panels, 1, 1, *groups)
        normals = normalised(settings[1::2] + 1j * settings[2::2], axis=-1)

        def mirrored(rows: Array, v: Array) -> tuple[Array, None]:
            return rows - 2 * jnp.sum(rows * v, axis=-1, keepdims=True) * v.conj(), None

        rows = from_panel.reshape(*from_panel.shape[:3], *groups)
        rows = loops.scan(mirrored, rows.astype(jnp.result_type(rows, normals)), normals)[0]
        rows = loops.scan(mirrored, rows * phasor(settings[0]), normals.conj(), reverse=True)[0]
        return rows.reshape(from_panel.shape)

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
