"""The schemes that optimise with perfect CSI. They are apart, so that the others need no optax."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from risjax import limits
from risjax.beamforming.alternating import alternate
from risjax.beamforming.ascent import Optimizer, adam, optimize_beams, own_optimizer
from risjax.beamforming.baselines import (
    AnyLink,
    as_link,
    can_be_served,
    is_digital,
    strongest_routes,
)
from risjax.beamforming.beam_training import co_phased, has_its_arrays, scan_beams
from risjax.beamforming.rate import sum_rate
from risjax.beamforming.schemes import BuiltInScheme, measures_nothing
from risjax.channels.active import ActiveSurface
from risjax.channels.features import require_radio
from risjax.channels.link import Beams, Link, for_users
from risjax.channels.radio import Radio
from risjax.channels.surfaces import General, set_for
from risjax.channels.wideband import Band
from risjax.checks.arrays import Snr
from risjax.checks.calls import checked
from risjax.compute.programs import program
from risjax.errors import quietly, require_range

_ROUNDING = 1e-5  # a relative gain this small may be float32's own


@checked(can_be_served)
@program("optimizer", "steps", own=own_optimizer)
def gradient_beams(
    link: AnyLink,
    radio: Radio | None,
    snr_db: Snr,
    *,
    optimizer: Optimizer | None = None,
    steps: int = 100,
    band: Band | None = None,
) -> Beams:
    """Gradient ascent on the sum rate, with perfect CSI, from `scan_beams`.

    It climbs under `radio.precoder`, by default zero-forcing, and also switches on the RIS panels
    that the scan left idle. A fully digital base station uses every chain, and starts as
    `wmmse_beams` does.

    Args:
        link: The channels of one drop, as a `Link` or as plain `Channels`.
        radio: The radio that the link was drawn with, or `None` for a fully digital one.
        snr_db: The transmit SNR P/N₀ in dB.
        optimizer: Any optax optimiser; by default Adam with a falling step size.
        steps: The number of ascent steps.
        band: The link's `Band`, to climb on the mean over its subcarriers.

    Returns:
        The `Beams`, or those of the start where the ascent ends no higher.
    """
    link, radio = as_link(link, radio)
    with quietly():
        exact = radio.replace(pilots=None)
        start = all_on(link, radio) if is_digital(radio) else scan_beams(link, exact)
    channels = band or link.channels
    options: Any = {"precoder": radio.precoder or "zf", "response": radio.response}
    # Long strides leave the codebook's hill, but would throw an amplifier's gains about.
    stride = 0.25 if isinstance(radio.surface, ActiveSurface) else 1.0
    climbed = optimize_beams(
        channels,
        start._replace(panels_on=link.feeds.mask),
        snr_db,
        phase_bits=radio.phase_bits,
        optimizer=optimizer or adam(steps, stride),
        steps=steps,
        **options,
    )
    if isinstance(surface := radio.response, General):
        start = start._replace(panel_phases=surface._settings(start.panel_phases, link.channels))
    higher = climbed.value > (1 + _ROUNDING) * sum_rate(channels, start, snr_db, **options)
    beams = jax.tree.map(partial(jnp.where, higher), climbed.beams, start)
    return beams._replace(panel_phases=beams.panel_phases + 0 * climbed.value)  # NaN is handed on


def _can_alternate(link: Any, radio: Radio | None, steps: int, **_: Any) -> None:
    link, radio = as_link(link, radio)
    has_its_arrays(link, radio)
    require_radio(radio, "wmmse")
    require_range("steps", steps, 0, limits.ASCENT_STEPS)


@checked(_can_alternate)
@program("steps")
def wmmse_beams(link: AnyLink, radio: Radio | None, snr_db: Snr, *, steps: int = 100) -> Beams:
    """Alternating optimisation with the weighted MMSE precoder, with perfect CSI.

    It starts from `coherent_beams`, uses every chain and panel, and takes any number of users. The
    phases are found for an ideal RIS, and then rounded. Rate them with `precoder="wmmse"`.

    Args:
        link: The channels of one drop, as a `Link` or as plain `Channels`.
        radio: The radio that the link was drawn with, or `None` for a fully digital one.
        snr_db: The transmit SNR P/N₀ in dB.
        steps: The number of rounds.

    Returns:
        The `Beams`.
    """
    link, radio = as_link(link, radio)
    start = all_on(link, radio)
    weights, moves = jnp.ones(len(start.routes), jnp.float32), (True, not is_digital(radio))
    beams = alternate(link.channels, start, snr_db, weights, moves, steps)
    return beams._replace(panel_phases=set_for(radio, beams.panel_phases))


def all_on(link: Link, radio: Radio) -> Beams:
    """Co-phased for the users that have a chain of their own, and then opened to all."""
    first = link._replace(channels=for_users(link.channels, lambda x: x[: radio.chains]))
    beams = co_phased(first, radio)
    return beams._replace(
        analog_phases=beams.analog_phases * (not is_digital(radio)),
        panels_on=link.feeds.mask,
        subarrays_on=jnp.ones(radio.chains, bool),
        routes=strongest_routes(link.channels, link.feeds.mask),
    )


class _Gradient(BuiltInScheme):
    _climbs = _is_digital_baseline = True


class _Wmmse(_Gradient):
    _precoder, _serves_any_number = "wmmse", True


GRADIENT = _Gradient(gradient_beams, measures_nothing)
WMMSE = _Wmmse(wmmse_beams, measures_nothing)
