"""What a real panel makes of the phases that it is asked for."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import limits
from risjax.channels.link import Beams
from risjax.checks.arrays import Key, as_array, batched, concrete, conform, reals
from risjax.checks.calls import checked
from risjax.checks.values import refuse
from risjax.compute.algebra import quantised
from risjax.errors import InputError, remark, require_range

Response = Callable[[Array], Array]
"""An element's amplitude as a function of its phase in [0, 2π), applied to whole arrays."""

_PROBED_PHASES = 16
_PASSIVE = 1.001  # the largest amplitude that passes for one

AnyBeams = Annotated[Beams, batched(Beams)]
Degrees = Annotated[ArrayLike, reals(0, 1e6, axes=None)]


@checked()
def with_phase_bits(beams: AnyBeams, bits: int) -> Beams:
    """The panels' phases rounded to the nearest of 2^bits levels. Rounding has no gradient."""
    require_range("phase_bits", bits, 1, limits.PHASE_BITS)
    return beams._replace(panel_phases=quantised(jnp.asarray(beams.panel_phases), bits))


@checked()
def with_phase_noise(key: Key, beams: AnyBeams, degrees: Degrees) -> Beams:
    """The panels' phases, each with its own Gaussian error of this standard deviation.

    A large panel's gain falls by exp(-σ²), with σ in radians.
    """
    phases = jnp.asarray(beams.panel_phases)
    shape = jnp.shape(degrees)
    if len(shape) > phases.ndim or any(
        n not in (1, m) for n, m in zip(shape[::-1], phases.shape[::-1], strict=False)
    ):
        refuse("degrees", degrees, "one number, or one for each element")
    errors = jax.random.normal(key, phases.shape, phases.dtype)
    return beams._replace(panel_phases=phases + jnp.deg2rad(degrees) * errors)


def element_amplitudes(beams: Beams, response: Response | None) -> Float[Array, "J N"] | None:
    """What `response` gives at the panels' phases. No compiled program holds it, and goes stale."""
    if response is None:
        return None
    phases = jnp.asarray(conform("beams.panel_phases", beams.panel_phases, Float[Array, "J N"]))
    amplitudes = as_array("the result of response", response(phases % (2 * jnp.pi)))
    if amplitudes.dtype.kind == "c":
        raise InputError(
            "response gives complex numbers, but must give an element's real amplitude; "
            "its phase is the one in the beams"
        )
    if amplitudes.shape not in (phases.shape, (), phases.shape[1:], (len(phases), 1)):
        refuse("the result of response", amplitudes, "one amplitude for each phase")
    return jnp.broadcast_to(amplitudes, phases.shape)


def passive(response: Response | None = None, **others: Any) -> None:
    """For `checked`: remark on elements that amplify, since they do so without noise or power."""
    beams = others.get("beams") or others["start"]
    amplitudes = {"panels_on": beams.panels_on}
    if response is not None and beams.panel_phases.ndim == 2:
        shape = _PROBED_PHASES, *beams.panel_phases.shape
        phases = np.linspace(0, 2 * np.pi, math.prod(shape), False, dtype=np.float32).reshape(shape)
        with jax.ensure_compile_time_eval():
            probe = jax.vmap(lambda x: element_amplitudes(beams._replace(panel_phases=x), response))
            amplitudes["response"] = probe(phases)
    for name, values in amplitudes.items():
        if (seen := concrete(values)) is not None and np.abs(seen).max(initial=0) > _PASSIVE:
            remark(
                f"{name} gives an amplitude of {np.abs(seen).max():.3g}, but a passive RIS has at "
                "most 1; the rates count neither an amplifier's noise nor its power"
            )
