"""Schemes: which beams, which precoder, and at what cost in pilots?"""

import math
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.beamforming import baselines, beam_training, codebooks
from risjax.beamforming.eigenmodes import strongest_modes
from risjax.beamforming.gear import Gear, Task, task_of, with_a_chain_each
from risjax.beamforming.pilots import NEIGHBOURS, ROUNDS
from risjax.beamforming.power_limits import within_each_limit
from risjax.beamforming.precoding import zero_forcing
from risjax.beamforming.wmmse import at_full_power
from risjax.channels.link import Beams, Link, require_fit
from risjax.channels.system import resolve
from risjax.checks.arrays import as_array, conform, require_shape
from risjax.checks.parts import Part
from risjax.checks.registry import SCHEME
from risjax.checks.user_functions import Own, explaining
from risjax.checks.values import instance
from risjax.errors import InputError
from risjax.radio.builds import PanelBuild, StationBuild
from risjax.radio.radio import Radio
from risjax.radio.terminals import common_panel


class Scheme(Part):
    """The paper's beam training and the radio's precoder. Subclass it, and give it as `scheme`.

    Most need only the first five methods. The built-in schemes are written with the others, which
    by default follow from those five.

    Attributes:
        uses_panels: Whether an estimator spends pilots on the RIS. Set it in the class, with no
            annotation.
        optimises: Whether it climbs on the rate of its own base station. Set it likewise.
    """

    uses_panels: ClassVar[bool] = True
    optimises: ClassVar[bool] = False

    def station_codebook(self, radio: Radio) -> ArrayLike:
        """The codebook of the base station.

        Args:
            radio: The arrays, the channel model and the other radio settings.

        Returns:
            [V, M] the analog phases, in radians, of the beams that a sub-array tries.
        """
        return jnp.asarray(codebooks.station_codebook(resolve(radio).stations.usual))

    def panel_codebook(self, radio: Radio) -> ArrayLike:
        """The codebook of a RIS.

        Args:
            radio: The arrays, the channel model and the other radio settings.

        Returns:
            [W, N] the phases that it tries, in radians, on top of those that undo the base
            station's wave.
        """
        directions = codebooks.wall_directions(radio.panel_beams).reshape(-1, 2)
        return codebooks.panel_codebook(
            common_panel(resolve(radio).panels, 0), jnp.asarray(directions)
        )

    def beams(self, key: PRNGKeyArray, link: Link, radio: Radio, snr_db: ArrayLike) -> Any:
        """Set the analog beams and RIS phases; by default, by scanning both codebooks.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.
            link: The channels of one drop at the carrier.
            radio: The arrays, the channel model and the other radio settings.
            snr_db: The transmit SNR P/N₀ in dB.

        Returns:
            The `Beams`. To be rated with a precoder F_D [L, K] of its own, it returns the pair
            `(beams, precoder)`, or the `Optimized` of `optimize_beams`.
        """
        station, panel = self._own_codebooks(radio)
        if station is None and panel is None:
            return beam_training.scan_beams(link, radio, key=key, snr_db=snr_db)

        def scan_own(build: PanelBuild, leak: Array, cascade: Array, _: Array, noise: Any) -> Any:
            return codebooks.scan(panel, leak, cascade, noise)

        of_station = partial(codebooks.scan_station, codebook=station)
        of_panel = codebooks.scan_panel if panel is None else scan_own
        task = with_a_chain_each(task_of(link, radio))
        return beam_training.train_beams(of_station, of_panel, key, task, snr_db)

    def precoder(self, effective: Complex[Array, "K L"], snr_db: ArrayLike) -> ArrayLike:
        """Build the digital precoder of one subcarrier.

        Overriding it replaces `radio.precoder`. This one zero-forces.

        Args:
            effective: [K, L] the effective channel W, as the pilots show it. A user with
                several antennas has the row of its strongest eigenmode.
            snr_db: The transmit SNR P/N₀ in dB.

        Returns:
            [L, K] F_D. It is then scaled as a whole, so that the served users have P/K each on
            average.
        """
        return zero_forcing(effective)

    def beams_tried(self, radio: Radio, users: Any, panels: Any) -> Any:
        """Count the training overhead of `beams`.

        Args:
            radio: The arrays, the channel model and the other radio settings.
            users: The number of users, K.
            panels: The number of RIS panels, J.

        Returns:
            The number of measurements. Each takes `radio.pilots` symbols, and serves all users.
        """
        sizes = radio.station_beams, radio.panel_beams
        both = zip(sizes, self._own_codebooks(radio), strict=True)
        station, panel = (math.prod(usual) if own is None else len(own) for usual, own in both)
        return station + panel * panels

    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Any:
        """Set the beams of one base station; by default as `beams` does, on the same hardware.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.
            task: Its `link` and its `radio`, and the same in the forms that the formulas read.
            snr_db: The transmit SNR P/N₀ in dB.

        Returns:
            What `beams` may return.
        """
        with explaining("scheme"):
            beams, precoder = beams_and_precoder(self.beams(key, task.link, task.radio, snr_db))
        if not self._overrides("beams"):
            return beams
        if precoder is None and self.precoder_name(task.gear.precoder) == "joint":
            raise InputError(
                "precoder: 'joint' is found together with the phases, so your scheme must return "
                "it; return what optimize_beams gives, or (beams, precoder), or name 'wmmse'"
            )
        require_fit(task.link.channels, beams)
        ris, phases = task.gear.ris, jnp.asarray(beams.panel_phases)
        phases = ris.settled(phases, 1) if phases.ndim == 2 else ris.realisable(phases)
        return beams._replace(panel_phases=phases), precoder

    def precoder_name(self, stated: str | None) -> str:
        """The precoder that follows its beams.

        Args:
            stated: The one that the radio names, if any.

        Returns:
            That one, or else "zf"; or "own" where `precoder` is overridden.
        """
        return "own" if self._overrides("precoder") else stated or "zf"

    def overhead(self, gear: Gear, users: Any, panels: Any) -> Any:
        """Count the measurements; by default as `beams_tried` does.

        Args:
            gear: The base station and the RIS, as a `task` has them.
            users: The number of users, K.
            panels: The number of RIS panels, J.

        Returns:
            Their number, or `None` for a scheme that sets its own beams and does not say.
        """
        if self._overrides("beams") and not self._overrides("beams_tried"):
            return None
        with explaining("scheme"):
            return self.beams_tried(gear.radio(), users, panels)

    def reads_channels(self) -> bool:
        """Tell whether it works on the channels themselves, and so with pilots needs an estimator.

        Returns:
            By default, whether it sets its own beams and counts no measurement.
        """
        return self._overrides("beams") and not self._overrides("beams_tried")

    def uses_every_chain(self, station: StationBuild) -> bool | None:
        """Tell how it uses the RF chains.

        Args:
            station: The base station, with its `chains` and whether it `is_digital`.

        Returns:
            `True` if all serve any number of users, `False` if each user gets one, and `None` if
            that is left to its own `beams`.
        """
        return None if self._overrides("beams") else False

    def _alone(self) -> "Scheme | None":
        """What each of several cooperating base stations runs by itself, if anything.

        Unless that is this scheme, `design` follows for all of them as one.
        """
        sets_beams = self._overrides("beams") or self._overrides("design")
        return None if self._own_kind and sets_beams else self

    def _own_codebooks(self, radio: Radio) -> list[Any]:
        def checked(name: str, elements: tuple[int, int]) -> Array:
            sizes, found = {"elements": math.prod(elements)}, getattr(self, name)(radio)
            axes = Float[Array, "beams elements"]
            return jnp.asarray(conform(f"the phases of the scheme's {name}", found, axes, sizes))

        both = {"station_codebook": radio.subarray_elements, "panel_codebook": radio.panel_elements}
        return [checked(*one) if self._overrides(one[0]) else None for one in both.items()]


def beams_and_precoder(result: Any) -> tuple[Beams, Any]:
    """From what a scheme returns. An `Optimized` begins with the two."""
    if isinstance(result, tuple) and len(result) >= 2 and isinstance(result[0], Beams):
        return instance("the scheme's beams", result[0], Beams), result[1]
    return instance("the scheme's result", result, Beams), None


def precode(scheme: Scheme, gear: Gear, w: Complex[Array, "K R L"], snr_db: Any) -> Array:
    """A user's precoder gets the same power, and sends nothing to who is not served."""
    if (name := scheme.precoder_name(gear.precoder)) != "own":
        return gear.precoding(name)(w, snr_db)

    def own(w: Array) -> Array:
        rows, name = strongest_modes(w), "the scheme's precoder"
        with explaining("scheme"):
            found = as_array(name, scheme.precoder(rows, snr_db))
        require_shape(name, found, "L K", dict(zip("KL", rows.shape, strict=True)))
        served = rows.any(axis=1)
        return at_full_power(jnp.where(served[None], found, 0j), served.sum())

    return within_each_limit(own, w, gear.stations)


class Scan(Scheme):
    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return beam_training.scanned(key, task, _if_noisy(task, snr_db))

    def overhead(self, gear: Gear, users: Any, panels: Any) -> Any:
        return math.prod(gear.station.codebook) + math.prod(gear.panel.beams) * panels


class Hierarchical(Scheme):
    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return beam_training.refined(key, task, _if_noisy(task, snr_db))

    def overhead(self, gear: Gear, users: Any, panels: Any) -> Any:
        finer = NEIGHBOURS * ROUNDS * users
        return gear.station.size + finer + (math.prod(gear.panel.elements) + finer) * panels


class Coherent(Scheme):
    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return beam_training.co_phased(task)

    def overhead(self, gear: Gear, users: Any, panels: Any) -> Any:
        return 0

    def reads_channels(self) -> bool:
        return True


class RandomPhases(Scheme):
    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return baselines.with_random_phases(key, task, _if_noisy(task, snr_db))

    def overhead(self, gear: Gear, users: Any, panels: Any) -> Any:
        return 0 if gear.station.is_digital else math.prod(gear.station.codebook)

    def uses_every_chain(self, station: StationBuild) -> bool:
        return station.is_digital


class NoRis(RandomPhases):
    uses_panels: ClassVar[bool] = False

    def design(self, key: PRNGKeyArray, task: Task, snr_db: ArrayLike) -> Beams:
        return baselines.without_panels(key, task, _if_noisy(task, snr_db))


def _if_noisy(task: Task, snr_db: ArrayLike) -> Any:
    """Exact measurements do not depend on the SNR, so one search serves a whole curve."""
    return None if task.gear.pilots is None else snr_db


class _OwnFunction(Scheme):
    function: Own = struct.field(pytree_node=False)

    def beams(self, key: PRNGKeyArray, link: Link, radio: Radio, snr_db: ArrayLike) -> Any:
        return self.function(key, link, radio, snr_db)

    def beams_tried(self, radio: Radio, users: Any, panels: Any) -> Any:
        return getattr(self.function.function, "beams_tried", None)

    def reads_channels(self) -> bool:
        return not hasattr(self.function.function, "beams_tried")

    def _alone(self) -> None:
        return None


def scheme_of(choice: Any) -> Scheme:
    """From a name, a `Scheme` or a function."""
    found = SCHEME.find(choice)
    if not isinstance(found, Own):
        return found()
    return _OwnFunction(found) if callable(found.function) else found.function
