"""The schemes that optimise with perfect CSI. They are apart, so that the others need no optax."""

from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from risjax import limits
from risjax.beamforming.alternating import alternate
from risjax.beamforming.ascent import Plan, optimise
from risjax.beamforming.baselines import strongest_routes
from risjax.beamforming.beam_training import co_phased, scanned
from risjax.beamforming.gear import AnyLink, Task, task_of, with_any_chains
from risjax.beamforming.optimize import Optimizer, require_plan
from risjax.beamforming.precoding import named
from risjax.beamforming.schemes import Coherent
from risjax.beamforming.signal_model import Setup, laid_out, panel_phases, precoded
from risjax.channels.draw import Band, opened
from risjax.channels.features import require_radio
from risjax.channels.legs import Legs
from risjax.channels.link import Beams, Link
from risjax.checks.arrays import Snr
from risjax.checks.calls import checked
from risjax.checks.user_functions import require_gradient
from risjax.compute.programs import kernel
from risjax.errors import require_range
from risjax.radio.builds import StationBuild
from risjax.radio.radio import Radio

_STEPS = 100
_ROUNDING = 1e-5  # a relative gain this small may be float32's own


@checked()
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
    task = with_any_chains(task_of(link, radio))
    surface, behind = task.gear.ris.surface, task.legs.behind
    channels = link.channels if isinstance(link, Link) else link
    given = opened(band or channels, surface if behind is None else surface._knowing(behind))
    plan = Plan(precoder=task.gear.precoder or "zf", steps=steps, optimizer=optimizer)
    require_plan(plan, task.gear.ris, given.channels, None, is_wide=given.band is not None)
    task = task.replace(legs=task.legs.replace(behind=given.behind), band=given.band)
    beams = climbed(task, snr_db, plan)
    require_gradient(beams.panel_phases)
    return beams


@kernel("plan")
def climbed(task: Task, snr_db: Any, plan: Plan) -> Beams:
    legs, band, ris = task.legs, task.band, task.gear.ris
    exact = task.replace(gear=task.gear.replace(pilots=None))
    start = all_on(task) if task.gear.station.is_digital else scanned(None, exact, None)
    # Long strides leave the codebook's hill, but would throw an amplifier's gains about.
    plan = plan._replace(stride=1.0 if ris.surface.noise_power() is None else 0.25)
    best = optimise(legs, band, ris, start._replace(panels_on=task.feeds.mask), snr_db, None, plan)
    setup = Setup.of(start, ris.surface, legs)

    def precode(w: Array) -> Array:
        return named(plan.precoder)(w[0], snr_db)[None]

    def at_start(legs: Legs) -> Array:
        return precoded(laid_out(legs), ris.surface, setup, snr_db, precode)[1].sum()

    if band is None:
        before = at_start(legs)
    else:
        before = band.each_subcarrier(lambda ghz, _: at_start(band.links(ghz)[0])).mean()
    start = start._replace(panel_phases=panel_phases(setup.settings))
    beams = jax.tree.map(
        partial(jnp.where, best.value > (1 + _ROUNDING) * before), best.beams, start
    )
    return beams._replace(panel_phases=beams.panel_phases + 0 * best.value)  # NaN is handed on


@checked()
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
    require_radio(radio or Radio(), "wmmse")
    require_range("steps", steps, 0, limits.ASCENT_STEPS)
    return _alternated(task_of(link, radio), snr_db, steps)


@kernel("steps")
def _alternated(task: Task, snr_db: Any, steps: int) -> Beams:
    weights, moves = (
        jnp.ones(task.legs.users, jnp.float32),
        (True, not task.gear.station.is_digital),
    )
    beams = alternate(task.legs, all_on(task), snr_db, weights, moves, steps)
    return beams._replace(panel_phases=task.gear.ris.set_for(beams.panel_phases))


def all_on(task: Task) -> Beams:
    """Co-phased for the users that have a chain of their own, and then opened to all."""
    station, mask = task.gear.station, task.feeds.mask
    beams = co_phased(task.replace(legs=task.legs.for_users(slice(station.chains))))
    return beams._replace(
        analog_phases=0 * beams.analog_phases if station.is_digital else beams.analog_phases,
        panels_on=mask,
        subarrays_on=jnp.ones(station.chains, bool),
        routes=strongest_routes(task.legs, mask),
    )


class Gradient(Coherent):
    optimises: ClassVar[bool] = True

    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return climbed(task, snr_db, Plan(precoder=task.gear.precoder or "zf", steps=_STEPS))

    def uses_every_chain(self, station: StationBuild) -> bool:
        return station.is_digital


class Wmmse(Gradient):
    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return _alternated(task, snr_db, _STEPS)

    def uses_every_chain(self, station: StationBuild) -> bool:
        return True

    def precoder_name(self, stated: str | None) -> str:
        return stated or "wmmse"
