"""A STAR surface, whose elements split the energy between reflection and transmission."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.checks.arrays import as_array, concrete, is_traced
from risjax.checks.calls import checked_keywords
from risjax.checks.values import flag, refuse
from risjax.compute.algebra import phasor
from risjax.errors import InputError
from risjax.radio.surfaces import Surface


@checked_keywords
class StarSurface(Surface):
    """A simultaneously transmitting and reflecting RIS, by energy splitting.

    Give it to `Radio` as `surface`, or to a function of channels as `response`. With phases alone,
    both sides get those phases and half of the energy.

    Attributes:
        sides: [K] or [J, K], with 0 for a user on the base station's side and 1 for one behind. In
            a room or a `StatisticalScenario` it follows from the positions, so leave it out.
        coupled: Whether each element's two phases differ by ±90°, as a lossless passive one's must.
            By default they are free.
    """

    sides: ArrayLike | None = None
    coupled: bool = struct.field(pytree_node=False, default=False)

    transmits: ClassVar[bool] = True

    def settings(self, phases: Float[Array, "J N"], streams: int) -> Float[Array, "J N 3"]:
        """The phase, what transmission adds to it, and the angle whose cosine and sine are the
        two amplitudes. If it is `coupled`, the sine's sign decides between +90° and -90°."""
        return _split(phases, jnp.pi / 4)

    def coefficients(self, settings: Float[Array, "J N 3"], incoming: Any) -> Array:
        """[J, 2, N] for reflection and transmission."""
        phase, more, split = jnp.moveaxis(settings, -1, 0)
        both = (
            jnp.cos(split) * phasor(phase),
            jnp.sin(split) * phasor(phase + (jnp.pi / 2 if self.coupled else more)),
        )
        return jnp.stack(both, axis=1)

    def apply(self, coefficients: Array, rows: Complex[Array, "J K R N"], behind: Any) -> Array:
        """Each user gets the coefficients of its side."""
        reflected, passed = jnp.moveaxis(coefficients, 1, 0)[:, :, None, None]
        return rows * jnp.where(behind[..., None, None], passed, reflected)

    def project(self, settings: Array, nearest: Callable[[Array], Array]) -> Array:
        """Both phases are rounded, and the split is free."""
        phase, more, split = jnp.moveaxis(settings, -1, 0)
        return jnp.stack([nearest(phase), nearest(phase + more) - nearest(phase), split], axis=-1)

    def towards(self, phases: Float[Array, "J N"], behind: bool) -> Float[Array, "J N 3"]:
        """All the energy goes to that side."""
        return _split(phases, jnp.pi / 2 if behind else 0.0)

    def _knowing(self, behind: Any) -> "StarSurface":
        return self.replace(sides=behind)

    def _stated_sides(self, shape: tuple[int, ...]) -> Any:
        if self.sides is None:
            raise InputError(
                "a STAR surface needs to know which users are behind it; give "
                "StarSurface(sides=link.feeds.behind), or in a channel file the variable `sides`"
            )
        if jnp.shape(self.sides) not in (shape, shape[-2:], shape[-1:]):
            axes = "[K], [J, K] or [B, J, K]" if len(shape) == 3 else "[K] or [J, K]"
            refuse("sides", self.sides, f"{axes} = {list(shape)}")
        xp = jnp if is_traced(self.sides) else np
        return xp.broadcast_to(xp.asarray(self.sides) != 0, shape)

    def _checked(self, name: str) -> "StarSurface":
        flag(f"{name}.coupled", self.coupled)
        if self.sides is None:
            return self
        sides = as_array(f"{name}.sides", self.sides)
        if (seen := concrete(sides)) is not None and not np.isin(seen, (0, 1)).all():
            refuse(f"{name}.sides", self.sides, "0 for a user in front, and 1 for one behind")
        return self.replace(sides=sides)


def _split(phases: Array, angle: float) -> Array:
    return jnp.stack([phases, jnp.zeros_like(phases), jnp.full_like(phases, angle)], axis=-1)
