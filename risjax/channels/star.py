"""A STAR surface, whose elements split the energy between reflection and transmission."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from risjax.channels.link import Channels, Feeds, Link
from risjax.channels.radio import Radio
from risjax.channels.surfaces import General
from risjax.checks.arrays import as_array, concrete
from risjax.checks.calls import checked_keywords
from risjax.checks.values import refuse
from risjax.compute.algebra import phasor
from risjax.compute.batching import concatenated
from risjax.errors import InputError
from risjax.geometry.plane import dot
from risjax.geometry.room import Panels


@checked_keywords
class StarSurface(General):
    """A simultaneously transmitting and reflecting RIS, by energy splitting with free phases.

    Give it to `Radio` as `surface`, or to a function of channels as `response`. With phases alone,
    both sides get those phases and half of the energy.

    Attributes:
        sides: [K] or [J, K], with 0 for a user on the base station's side and 1 for one behind. In
            a room or a `StatisticalScenario` it follows from the positions, so leave it out.
    """

    sides: ArrayLike | None = None

    _name = "STAR surface"

    def _further(self, channels: Channels) -> Array:
        return jnp.array([[[0, jnp.pi / 4]]])

    def _coefficients(self, settings: Array, incoming: Array | None) -> Array:
        """[J, 2, N] for reflection and transmission. After the phase come what transmission adds
        to it, and the angle whose cosine and sine are the amplitudes."""
        self._require_width(settings, settings.shape[-1] == 3)
        phase, more, split = jnp.moveaxis(settings, -1, 0)
        both = jnp.cos(split) * phasor(phase), jnp.sin(split) * phasor(phase + more)
        return jnp.stack(both, axis=1)

    def _onward(self, settings: Array, from_panel: Array, incoming: Array | None) -> Array:
        if self.sides is None:
            raise InputError(
                "a STAR surface needs to know which users are behind it; give "
                "StarSurface(sides=...), or in a channel file the variable `sides`"
            )
        shape = from_panel.shape[:2]
        if jnp.shape(self.sides) not in (shape, shape[1:]):
            refuse("sides", self.sides, f"[K] or [J, K] = {list(shape)}")
        behind = jnp.broadcast_to(jnp.asarray(self.sides) != 0, shape)[..., None, None]
        reflected, passed = jnp.moveaxis(self._coefficients(settings, None), 1, 0)[:, :, None, None]
        return from_panel * jnp.where(behind, passed, reflected)

    def _checked(self, name: str) -> "StarSurface":
        if self.sides is None:
            return self
        sides = as_array(f"{name}.sides", self.sides)
        if (seen := concrete(sides)) is not None and not np.isin(seen, (0, 1)).all():
            refuse(f"{name}.sides", self.sides, "0 for a user in front, and 1 for one behind")
        return self.replace(sides=sides)


def are_behind(panels: Panels, users: Any) -> Bool[Array, "J K"]:
    offsets = jnp.asarray(users)[None, :, :2] - panels.position[:, None, :2]
    return dot(panels.facing[:, None], offsets) < 0


def with_sides(radio: Radio, panels: Panels, users: Any) -> Radio:
    """With a STAR surface's `sides`, as the positions give them."""
    if not isinstance(radio.surface, StarSurface):
        return radio
    return radio.replace(surface=radio.surface.replace(sides=are_behind(panels, users)))


def on_both_sides(
    draw: Callable[[Panels], Link], panels: Panels, users: Any, reversed_columns: int
) -> Link:
    """A user behind a panel gets the channel from its back, which is a panel that faces away.

    Where a panel's columns are counted from its own right, the back has them in reverse.
    """
    count = len(panels.mask)
    (direct, to_panel, onward), feeds = draw(
        concatenated(panels, panels._replace(facing=-panels.facing))
    )
    front, back = onward[:count], onward[count:]
    columns = reversed_columns, back.shape[-1] // reversed_columns
    back = jnp.flip(back.reshape(*back.shape[:-1], *columns), axis=-2).reshape(back.shape)
    behind = jnp.expand_dims(are_behind(panels, users), range(2, back.ndim))
    channels = Channels(direct, to_panel[:count], jnp.where(behind, back, front))
    return Link(channels, Feeds(*(x[:count] for x in feeds)))
