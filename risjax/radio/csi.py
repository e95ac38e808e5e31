"""What a base station learns of its channels, and the time that this takes."""

from typing import Any

import jax.numpy as jnp
from flax import struct
from jaxtyping import Array


class Csi(struct.PyTreeNode):
    pilots: Any = None
    """The symbols of one noisy measurement, or `None` where measurements are exact."""
    coherence: Any = None
    pilot_power_db: Any = 0.0
    estimator: str | None = struct.field(pytree_node=False, default=None)
    """Of the cascaded channels. Without one, schemes measure beams or get the truth."""
    pilot_patterns: int | None = struct.field(pytree_node=False, default=None)
    pilot_design: str = struct.field(pytree_node=False, default="dft")

    @property
    def symbols(self) -> Any:
        """Of one measurement. An exact one takes one."""
        return 1.0 if self.pilots is None else self.pilots

    @property
    def beam_pilots(self) -> Any:
        """Those of each beam that is tried. On an estimate, beams are only worked out."""
        return None if self.estimator else self.pilots

    def net(self, rates: Array, measurements: Any) -> Array:
        """Rates less the pilots' share of the time."""
        if self.coherence is None:
            return rates
        spent = jnp.asarray(measurements, float) * self.symbols
        return rates * jnp.maximum(1 - spent / self.coherence, 0)
