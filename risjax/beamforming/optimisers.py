"""The schemes that optimise with perfect CSI. They are apart, so that the others need no optax."""

from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from risjax import limits
from risjax.beamforming.alternating import Aim, alternate
from risjax.beamforming.ascent import optimise
from risjax.beamforming.baselines import strongest_routes
from risjax.beamforming.beam_training import co_phased, scanned
from risjax.beamforming.gear import AnyLink, Gear, Task, task_of, with_any_chains
from risjax.beamforming.optimize import Optimizer, read_bounds, settled_plan
from risjax.beamforming.plan import EXACT, Optimized, Plan, Wishes
from risjax.beamforming.rated import RatedDrop, Sent, read_metric
from risjax.beamforming.schemes import Coherent, Scheme, beams_and_precoder, scheme_of
from risjax.beamforming.signal_model import Setup, laid_out, panel_phases, precoded
from risjax.channels.draw import Band, opened
from risjax.channels.features import require_radio
from risjax.channels.legs import Legs
from risjax.channels.link import Beams, Link
from risjax.checks.arrays import Snr
from risjax.checks.calls import checked, checked_keywords
from risjax.checks.registry import SCHEME
from risjax.checks.user_functions import require_gradient
from risjax.checks.values import whole
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_range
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

    It climbs under `radio.precoder`, by default zero-forcing; with "max-min" or "least-power" it
    follows their aims. It also switches on the RIS panels that the scan left idle. A fully digital
    base station uses every chain, and starts as `wmmse_beams` does.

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
    plan, wishes = (
        _plan_of(task.gear)._replace(steps=steps, optimizer=optimizer),
        _wishes(task.gear),
    )
    sizes = given.channels, task.gear.station.chains
    settled_plan(plan, wishes, task.gear.ris, *sizes, is_wide=given.band is not None)
    task = task.replace(legs=task.legs.replace(behind=given.behind), band=given.band)
    beams = climbed(task, snr_db, plan)
    require_gradient(beams.panel_phases)
    return beams


def _plan_of(gear: Gear) -> Plan:
    objective = {precoder: aim for aim, precoder in EXACT.items()}.get(gear.precoder or "", "sum")
    return Plan(objective, gear.precoder or "zf", steps=_STEPS, stations=gear.stations)


def _wishes(gear: Gear) -> Wishes:
    return Wishes(sinr_db=gear.sinr_db if gear.precoder == "least-power" else None)


def _first_beams(task: Task) -> Beams:
    """A scan finds no path over two panels."""
    if task.gear.station.is_digital or task.legs.between is not None:
        return all_on(task)
    return task.start or scanned(None, task.replace(gear=task.gear.replace(pilots=None)), None)


def _from(start: Beams, task: Task, snr_db: Any, wishes: Wishes, plan: Plan) -> Optimized:
    # Long strides leave the codebook's hill, but would throw an amplifier's gains about.
    plan = plan._replace(stride=1.0 if task.gear.ris.surface.noise_power() is None else 0.25)
    return optimise(task.legs, task.band, task.gear.ris, start, snr_db, wishes, plan)


@kernel("plan")
def climbed(task: Task, snr_db: Any, plan: Plan) -> Beams:
    legs, band, surface, start = task.legs, task.band, task.gear.ris.surface, _first_beams(task)
    best = _from(start._replace(panels_on=task.feeds.mask), task, snr_db, _wishes(task.gear), plan)
    setup, precoding = Setup.of(start, surface, legs), task.gear.precoding(plan.precoder)

    def at_start(legs: Legs) -> tuple[Array, Array]:
        laid = laid_out(legs)
        return precoded(laid, surface, setup, snr_db, lambda w: precoding(w[0], snr_db)[None])

    precoders, rates = at_start(legs)
    if band:
        rates = band.each_subcarrier(lambda ghz, _: at_start(band.links(ghz)[0])[1]).mean(axis=0)
    sent = Sent.of(legs, surface, setup, precoders, snr_db)
    before = plan.value(RatedDrop(rates, snr_db, sent, 1.0, plan.stations), None)
    is_better = plan.sign * (best.value - before) > _ROUNDING * jnp.abs(best.value)
    start = start._replace(panel_phases=panel_phases(setup.settings))
    beams = jax.tree.map(partial(jnp.where, is_better), best.beams, start)
    return _with_nan_of(best, beams)


def _with_nan_of(best: Optimized, beams: Beams) -> Beams:
    return beams._replace(
        panel_phases=jnp.where(jnp.isnan(best.value), jnp.nan, beams.panel_phases)
    )


@checked()
def wmmse_beams(link: AnyLink, radio: Radio | None, snr_db: Snr, *, steps: int = 100) -> Beams:
    """Alternating optimisation with the weighted MMSE precoder, with perfect CSI.

    It starts from `coherent_beams`, uses every chain and panel, and takes any number of users. The
    phases of a passive RIS are found for an ideal one, and then rounded. An active one gets its
    gains too. Rate them with `precoder="wmmse"`.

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
    gear, ris = task.gear, task.gear.ris
    aim = Aim(ris.surface, snr_db, jnp.ones(task.legs.users, jnp.float32), gear.stations)
    beams = alternate(task.legs, all_on(task), aim, (True, not gear.station.is_digital), steps)[0]
    rounded = ris.set_for if beams.panel_phases.ndim == 2 else ris.realisable
    return beams._replace(panel_phases=rounded(beams.panel_phases))


def all_on(task: Task) -> Beams:
    """Co-phased for the users that have a chain of their own, and then opened to all."""
    station, mask = task.gear.station, task.feeds.mask
    beams = task.start or co_phased(task.replace(legs=task.legs.for_users(slice(station.chains))))
    return beams._replace(
        analog_phases=0 * beams.analog_phases if station.is_digital else beams.analog_phases,
        panels_on=mask,
        subarrays_on=jnp.ones(station.chains, bool),
        routes=strongest_routes(task.legs, mask),
    )


class Gradient(Coherent):
    optimises: ClassVar[bool] = True

    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return climbed(task, snr_db, _plan_of(task.gear))

    def uses_every_chain(self, station: StationBuild) -> bool:
        return station.is_digital

    def _alone(self) -> Scheme | None:
        return Coherent()


class Wmmse(Gradient):
    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return _alternated(task, snr_db, _STEPS)

    def uses_every_chain(self, station: StationBuild) -> bool:
        return True

    def precoder_name(self, stated: str | None) -> str:
        return stated or "wmmse"


@checked_keywords
class Ascent(Scheme):
    """A scheme that climbs on any objective, with the phases and the precoder together.

    It is `optimize_beams` for sweeps, with perfect CSI unless the radio has an estimator. Each user
    gets at least the radio's `sinr_db`, if that has one. A drop in which the bounds are not met
    sends nothing.

    Attributes:
        objective: A name, or your own function of a `RatedDrop`, as for `optimize_beams`.
        bounds: Your own function of a `RatedDrop`, none of whose results may be negative.
        phases: For a baseline, the scheme that sets the phases, such as "random-phases" or
            "no-ris". Only the precoder then climbs.
        steps: The number of ascent steps.
    """

    objective: Any = struct.field(pytree_node=False, default="sum")
    bounds: Any = struct.field(pytree_node=False, default=None)
    phases: Any = struct.field(pytree_node=False, default=None)
    steps: int = struct.field(pytree_node=False, default=200)

    optimises: ClassVar[bool] = True

    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> tuple[Beams, Array]:
        gear, wishes = task.gear, Wishes(None, task.gear.sinr_db, task.gear.levels)
        if task.band:
            raise InputError("subcarriers: an Ascent gives one precoder; use the scheme 'gradient'")
        if self.objective == "power":
            raise InputError("for the least power, give the scheme 'gradient' that precoder")
        vary = "none" if self.phases else "both"
        plan = Plan(
            self.objective, None, vary, steps=self.steps, bounds=self.bounds, stations=gear.stations
        )
        sizes = task.legs.channels, gear.station.chains
        plan = settled_plan(plan, wishes, gear.ris, *sizes, is_wide=False, usual="joint")
        if self.phases:
            found = task.start or scheme_of(self.phases).design(key, task, snr_db)
            start = beams_and_precoder(found)[0]
        else:
            start = _first_beams(task)._replace(panels_on=task.feeds.mask)
        best = _from(start, task, snr_db, wishes, plan)
        return _with_nan_of(best, best.beams), best.precoder * best.feasible

    def precoder_name(self, stated: str | None) -> str:
        return "own"

    def overhead(self, gear: Gear, users: Any, panels: Any) -> Any:
        return 0

    def reads_channels(self) -> bool:
        return True

    def uses_every_chain(self, station: StationBuild) -> bool:
        return station.is_digital

    def _alone(self) -> Scheme | None:
        if not self.phases:
            return Coherent()
        scheme = scheme_of(self.phases)
        return scheme if scheme._alone() is scheme else None

    def _checked(self, name: str) -> "Ascent":
        require_range(f"{name}.steps", whole(f"{name}.steps", self.steps), 0, limits.ASCENT_STEPS)
        return self.replace(
            objective=read_metric("objective", self.objective),
            bounds=self.bounds and read_bounds("bounds", self.bounds),
            phases=self.phases and SCHEME.read(f"{name}.phases", self.phases),
        )
