"""Schemes: which beams, which precoder, and at what cost in pilots?"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.beamforming import baselines, beam_training, codebooks
from risjax.beamforming.eigenmodes import strongest_modes
from risjax.beamforming.pilots import NEIGHBOURS, ROUNDS
from risjax.beamforming.precoding import named, zero_forcing
from risjax.beamforming.signal_model import Effective
from risjax.beamforming.wmmse import at_full_power
from risjax.channels.link import Beams, Link
from risjax.channels.radio import Radio
from risjax.channels.surfaces import realisable
from risjax.channels.wideband import Band
from risjax.checks.arrays import as_array, conform, require_shape
from risjax.checks.parts import Part
from risjax.checks.registry import SCHEME
from risjax.checks.user_functions import Own
from risjax.checks.values import instance


class Scheme(Part):
    """The paper's beam training and the radio's precoder. Subclass it, and give it as `scheme`."""

    def station_codebook(self, radio: Radio) -> ArrayLike:
        """The codebook of the base station.

        Args:
            radio: The arrays, the channel model and the other radio settings.

        Returns:
            [V, M] the analog phases, in radians, of the beams that a sub-array tries.
        """
        return jnp.asarray(codebooks.station_codebook(radio))

    def panel_codebook(self, radio: Radio) -> ArrayLike:
        """The codebook of a RIS.

        Args:
            radio: The arrays, the channel model and the other radio settings.

        Returns:
            [W, N] the phases that it tries, in radians, on top of those that undo the base
            station's wave.
        """
        directions = codebooks.wall_directions(radio.panel_beams).reshape(-1, 2)
        return codebooks.panel_codebook(radio, jnp.asarray(directions))

    def beams(self, key: PRNGKeyArray, link: Link, radio: Radio, snr_db: ArrayLike) -> Beams:
        """Set the analog beams and RIS phases; by default, by scanning both codebooks.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.
            link: The channels of one drop at the carrier.
            radio: The arrays, the channel model and the other radio settings.
            snr_db: The transmit SNR P/N₀ in dB.

        Returns:
            The `Beams`.
        """
        station, panel = self._own_codebooks(radio)
        if station is None and panel is None:
            return beam_training.scan_beams(link, radio, key=key, snr_db=snr_db)

        def scan_own(radio: Radio, leak: Array, cascade: Array, _: Array, noise: Any) -> Any:
            return codebooks.scan(panel, leak, cascade, noise)

        of_station = partial(codebooks.scan_station, codebook=station)
        of_panel = codebooks.scan_panel if panel is None else scan_own
        return beam_training.train_beams(of_station, of_panel, link, radio, key, snr_db)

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

    _scans: ClassVar[bool] = True
    """Whether it may hold the gains of a whole codebook in memory."""
    _climbs: ClassVar[bool] = False
    _uses_panels: ClassVar[bool] = True
    """Or else it estimates the direct channels alone."""
    _precoder: ClassVar[str] = "zf"
    """Unless the radio names one."""
    _is_digital_baseline: ClassVar[bool] = False
    """Whether it uses every chain of a fully digital base station."""
    _serves_any_number: ClassVar[bool] = False
    """Of users, where the others give each a sub-array."""

    def _own_codebooks(self, radio: Radio) -> list[Any]:
        def checked(name: str, elements: tuple[int, int]) -> Array:
            sizes, found = {"elements": math.prod(elements)}, getattr(self, name)(radio)
            axes = Float[Array, "beams elements"]
            return jnp.asarray(conform(f"the phases of the scheme's {name}", found, axes, sizes))

        both = {"station_codebook": radio.subarray_elements, "panel_codebook": radio.panel_elements}
        return [checked(*one) if self._overrides(one[0]) else None for one in both.items()]

    def _set(self, key: Any, link: Link, radio: Radio, snr_db: Any, band: Band | None) -> Beams:
        """A user's beams must make do with the same hardware."""
        beams = instance("the scheme's result", self.beams(key, link, radio, snr_db), Beams)
        if not self._overrides("beams"):
            return beams
        return beams._replace(panel_phases=realisable(radio, beams.panel_phases))

    def _precode(self, radio: Radio, known: Effective, snr_db: Any) -> Array:
        """A user's precoder gets the same power, and sends nothing to who is not served."""
        if not self._overrides("precoder"):
            return named(radio.precoder or self._precoder)(known, snr_db)
        known = strongest_modes(known)
        sizes, found = dict(zip("KL", known.shape, strict=True)), self.precoder(known, snr_db)
        found = as_array("the scheme's precoder", found)
        require_shape("the scheme's precoder", found, "L K", sizes)
        served = known.any(axis=1)
        return at_full_power(jnp.where(served[None], found, 0j), served.sum())

    def _reads_channels(self) -> bool:
        """Whether it sets its beams from the channels themselves, and measures none."""
        return self._overrides("beams") and not self._overrides("beams_tried")

    def _count(self, radio: Radio, users: Any, panels: Any) -> Any:
        """`None` for one that sets its own beams, and does not say what that takes."""
        is_known = self._overrides("beams_tried") or not self._overrides("beams")
        return self.beams_tried(radio, users, panels) if is_known else None


class BuiltInScheme(Scheme):
    """A function that sets the beams, and one that counts those which it tries."""

    function: Callable[..., Beams] = struct.field(pytree_node=False)
    tried: Callable[..., Any] = struct.field(pytree_node=False)
    _scans = False

    def _set(self, key: Any, link: Link, radio: Radio, snr_db: Any, band: Band | None) -> Beams:
        offered = {"key": key, "link": link, "radio": radio, "snr_db": snr_db, "band": band}
        return SCHEME.call(self.function, Beams, **offered)

    def _reads_channels(self) -> bool:
        return self.tried is measures_nothing

    def _count(self, radio: Radio, users: Any, panels: Any) -> Any:
        return self.tried(radio, users, panels)


class _OwnFunction(Scheme):
    function: Own = struct.field(pytree_node=False)
    _is_own = True

    def beams(self, key: PRNGKeyArray, link: Link, radio: Radio, snr_db: ArrayLike) -> Beams:
        return self.function(key, link, radio, snr_db)

    def beams_tried(self, radio: Radio, users: Any, panels: Any) -> Any:
        return getattr(self.function.function, "beams_tried", None)

    def _reads_channels(self) -> bool:
        return not hasattr(self.function.function, "beams_tried")


def measures_nothing(*_: Any) -> int:
    """For a scheme that is handed the channels."""
    return 0


def _refined(radio: Radio, users: Any, panels: Any) -> Any:
    sizes = radio.subarray_elements, radio.panel_elements
    station, panel = (math.prod(size) + NEIGHBOURS * ROUNDS * users for size in sizes)
    return station + panel * panels


class _Baseline(BuiltInScheme):
    _is_digital_baseline = True


class _NoRis(_Baseline):
    _uses_panels = False


def _station_only(radio: Radio, *_: Any) -> int:
    return 0 if baselines.is_digital(radio) else math.prod(radio.station_beams)


SCAN = Scheme()
HIERARCHICAL = BuiltInScheme(beam_training.hierarchical_beams, _refined)
RANDOM_PHASES = _Baseline(baselines.random_phase_beams, _station_only)
NO_RIS = _NoRis(baselines.no_ris_beams, _station_only)
COHERENT = BuiltInScheme(beam_training.coherent_beams, measures_nothing)


def scheme_of(choice: Any) -> Scheme:
    """From a name, a `Scheme` or a function."""
    if not isinstance(found := SCHEME.find(choice), Own):
        return found
    return found.function if isinstance(found.function, Scheme) else _OwnFunction(found)
