"""Placement and RIS phases as tasks for reinforcement learning, in pure functions."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from risjax import limits
from risjax.beamforming.defaults import is_real
from risjax.beamforming.gear import Gear, Task
from risjax.beamforming.optimisers import all_on
from risjax.beamforming.rate import user_rates
from risjax.channels.drops import Drop
from risjax.channels.link import Beams, Channels
from risjax.channels.statistical import StatisticalScenario
from risjax.checks.arrays import Key, conform
from risjax.checks.calls import checked, checked_settings
from risjax.checks.registry import Method
from risjax.checks.user_functions import explaining
from risjax.checks.values import GridSize
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import pick
from risjax.compute.meshes import on_any_mesh
from risjax.errors import InputError, require_range
from risjax.geometry.coverage import coverage, coverage_map
from risjax.geometry.families import Family, drawn
from risjax.geometry.raster import make_grid
from risjax.geometry.room import Panels, Room, take_panels
from risjax.geometry.sight import lit
from risjax.geometry.zones import cell_weights
from risjax.names import RATE_SETTINGS
from risjax.placement.candidates import even_mounts
from risjax.radio.radio import Radio, changed_settings
from risjax.radio.surfaces import surface_kinds
from risjax.studies.rooms import AnyFamily
from risjax.studies.sweeps import rate_study, settled

Observation = dict[str, Array]
_VIEW = 16  # cells along each side of the map in an observation


class TimeStep(NamedTuple):
    """What an environment's `reset` and `step` give.

    Attributes:
        state: A pytree to hand to the next `step`.
        observation: A dict of float32 arrays, for the agent.
        reward: What the action earned. It is zero after `reset`, and once the episode has ended.
        done: Whether the episode has ended. Nothing resets by itself.
    """

    state: Any
    observation: Observation
    reward: Float[Array, ""]
    done: Bool[Array, ""]


class PlacementState(NamedTuple):
    room: Room
    places: Panels
    picks: Int[Array, " J"]
    key: Array
    value: Float[Array, ""]
    steps: Int[Array, ""]

    @property
    def panels(self) -> Panels:
        return take_panels(self.places, self.picks)


class PhaseState(NamedTuple):
    channels: Channels
    beams: Beams
    steps: Int[Array, ""]


def _first_state(_: Any, drop: Drop, links: Any) -> PhaseState:
    legs, feeds, _ = links
    gear = Gear.of(drop.system, drop.builds.usual, len(drop.panels.mask))
    beams = all_on(Task(legs, pick(feeds, 0), gear))
    beams = beams._replace(panel_phases=0 * beams.panel_phases)
    return PhaseState(legs.channels, beams, jnp.int32(0))


@checked_settings
@dataclass(frozen=True, eq=False)
class PlacementEnv:
    """An agent hangs one RIS in each step, and earns what that adds to an objective.

    An action is the number of a place. The observation has `places` [T, 4], with each one's
    position as shares of the room's bounding box and its normal; `allowed` [T], which is 1 where a
    base station sees a free place; and `floor` [16, 16], which is 1 where covered, -1 where dark
    and 0 off the floor. With zones, `weights` [16, 16] shows them.
    The state has the `room` and the `panels` so far.

    Attributes:
        family: A `RoomFamily`, one `Room`, or any object with a method `draw(key) -> Room`.
        count: The number of RIS panels, J, and so of steps.
        places: The number of evenly spaced places along the walls, T.
        objective: Your JAX function `f(key, room, panels) -> number`; by default `coverage`. Its
            key stays the same within an episode.
        grid: The grid on which the default objective is counted.
    """

    family: Family
    count: int
    _: KW_ONLY
    places: int = 40
    objective: Callable[[Array, Room, Panels], Any] | None = None
    grid: GridSize = 64

    def __post_init__(self) -> None:
        require_range("places", self.places, 1, limits.CANDIDATES)
        require_range("count", self.count, 1, min(self.places, limits.PANELS))

    @checked()
    @on_any_mesh
    def reset(self, key: Key) -> TimeStep:
        """Draw a room. It works under `jit` and `vmap`.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.

        Returns:
            The first `TimeStep`.
        """
        room_key, key = jax.random.split(key)
        room, picks = drawn(self.family, room_key), jnp.full(self.count, -1, jnp.int32)
        places = even_mounts(room, self.places)
        state = self._valued(PlacementState(room, places, picks, key, jnp.zeros(()), jnp.int32(0)))
        return TimeStep(state, self._observed(state), jnp.float32(0), jnp.array(False))

    @checked()
    @on_any_mesh
    def step(self, state: PlacementState, action: Int[Array, ""]) -> TimeStep:
        """Hang a RIS. It works under `jit`, `vmap` and `scan`.

        Args:
            state: That of the last `TimeStep`.
            action: A place from 0 to T - 1. One that is taken, or is none, wastes the step.

        Returns:
            The next `TimeStep`.
        """
        if not jnp.issubdtype(action.dtype, jnp.integer):
            raise InputError("action: give the number of a place, as an integer")
        is_new = (action >= 0) & (action < self.places) & (state.picks != action).all()
        is_now = is_new & (jnp.arange(self.count) == state.steps)
        picks = jnp.where(is_now, action, state.picks).astype(jnp.int32)
        after = self._valued(state._replace(picks=picks, steps=state.steps + 1))
        reward = jnp.where(is_now.any(), after.value - state.value, 0)
        return TimeStep(after, self._observed(after), reward, after.steps >= self.count)

    def _valued(self, state: PlacementState) -> PlacementState:
        if self.objective is None:
            return state._replace(value=coverage(state.room, state.panels, grid=self.grid))
        with explaining("objective"):
            value = self.objective(state.key, state.room, state.panels)
        return state._replace(value=jnp.float32(conform("the objective", value, Float[Array, ""])))

    def _observed(self, state: PlacementState) -> Observation:
        room, places = state.room, state.places
        low, span = room.outline.min(axis=0)[None], jnp.ptp(room.outline, axis=0)[None]
        is_taken = (jnp.arange(self.places)[:, None] == state.picks[None]).any(axis=1)
        cells = coverage_map(room, state.panels, grid=_VIEW)
        covered = cells.stations.any(axis=0) | cells.panels.any(axis=0)
        seen = {
            "places": jnp.hstack([(places.position[:, :2] - low) / span, places.facing]).clip(
                -1, 1
            ),
            "allowed": lit(room, places).mask & ~is_taken,
            "floor": 2.0 * covered - cells.free,
        }
        if room.zones is not None:
            fine = cell_weights(room, make_grid(room, 8 * _VIEW))
            weights = fine.reshape(_VIEW, 8, _VIEW, 8).mean(axis=(1, 3))
            seen["weights"] = weights / safe_divisor(weights.max())
        return jax.tree.map(jnp.float32, seen)


@checked_settings
@dataclass(frozen=True, eq=False)
class PhaseEnv:
    """An agent sets all RIS phases in each step, and earns the sum rate in bit/s/Hz.

    An episode is one drop with perfect CSI. The base station serves every user with every chain. It
    keeps its analog beams, and precodes anew in each step. The observation has the real and
    imaginary parts of the channels from each RF chain, `direct` [K, L, 2] and `cascaded`
    [J, K, N, L, 2]; the `phases` [J, N] as an action; and the users' `rates` [K]. Those channels
    are amplitudes over the noise, at the whole power. The state has the `channels` and the `beams`.

    Attributes:
        family: A `RoomFamily`, one `Room`, any object with a method `draw(key) -> Room`, or a
            `StatisticalScenario`.
        count: The number of RIS panels that the method places, J. A scenario has its own.
        method: The placement method, as in `sweep_rate`; by default "full-search".
        users: The number of users, K.
        radio: The arrays, the channel model and the other radio settings.
        snr_db: The transmit SNR P/N₀ in dB. Leave it out for a channel in real units.
        steps: The number of steps in an episode.
    """

    family: AnyFamily
    count: int = 0
    _: KW_ONLY
    method: Method | None = None
    users: int = 2
    radio: Radio | None = None
    snr_db: float | None = None
    steps: int = 1
    _study: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        require_range("steps", self.steps, 1, limits.ASCENT_STEPS)
        radio = self.radio or Radio()
        unused = {*changed_settings(radio)} & {*RATE_SETTINGS, "phase_bits"}
        if radio.surface and surface_kinds(radio.surface):
            unused.add("surface")
        if unused := unused - {"precoder"}:
            raise InputError(f"radio: the environment does not model {min(unused)}; leave it out")
        radio = settled(self.family, radio, self.snr_db)[1]
        in_rooms = not isinstance(self.family, StatisticalScenario)
        usual = "zf" if in_rooms and not is_real(radio, self.snr_db) else "mmse"
        study = rate_study(
            self.family,
            self.count,
            method=self.method or ("full-search" if self.count else None),
            scheme="wmmse",  # which likewise uses every chain
            snr_db=self.snr_db,
            users=self.users,
            radio=radio,
            precoder=radio.precoder or usual,
            station=0,
        )
        require_range("count", study._panel_count(), 1, limits.PANELS)
        object.__setattr__(self, "_study", study)

    @checked()
    @on_any_mesh
    def reset(self, key: Key) -> TimeStep:
        """Draw a drop, with all phases at zero. It works under `jit` and `vmap`.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.

        Returns:
            The first `TimeStep`.
        """
        setting = self._study.furnishing()(key)
        state = pick(self._study.linking().each_drop(setting, _first_state), (0, 0))
        return TimeStep(state, self._observed(state), jnp.float32(0), jnp.array(False))

    @checked()
    @on_any_mesh
    def step(self, state: PhaseState, action: Float[Array, "J N"]) -> TimeStep:
        """Set the phases. It works under `jit`, `vmap`, `scan` and `grad`.

        Args:
            state: That of the last `TimeStep`.
            action: [J, N] each element's phase over π, from -1 to 1.

        Returns:
            The next `TimeStep`.
        """
        if action.shape != (shape := state.beams.panel_phases.shape):
            raise InputError(f"action has shape {list(action.shape)}, but needs {list(shape)}")
        phases = (np.pi * action).astype(state.beams.panel_phases.dtype)
        after = PhaseState(
            state.channels, state.beams._replace(panel_phases=phases), state.steps + 1
        )
        seen = self._observed(after)
        reward = seen["rates"].sum() * (state.steps < self.steps)
        return TimeStep(after, seen, reward, after.steps >= self.steps)

    def _observed(self, state: PhaseState) -> Observation:
        radio, snr_db, beams = self._study.radio, self._study.snr_db[0], state.beams
        chains, size = beams.analog_phases.shape
        analog = beams.subarrays_on[:, None] * jnp.exp(1j * beams.analog_phases) / math.sqrt(size)

        def by_chain(h: Array) -> Array:
            blocks = h.reshape(*h.shape[:-1], chains, size) * 10 ** (snr_db / 20)
            w = jnp.einsum("...lm,lm->...l", blocks, analog, precision="highest")
            return jnp.stack([w.real, w.imag], axis=-1)

        link: Any = {
            "precoder": radio.precoder.replace("joint", "wmmse"),
            "response": radio.response,
        }
        seen = {
            "direct": by_chain(state.channels.direct),
            "cascaded": by_chain(state.channels.cascaded),
            "phases": (beams.panel_phases / np.pi + 1) % 2 - 1,
            "rates": user_rates(state.channels, beams, snr_db, **link),
        }
        return jax.tree.map(jnp.float32, seen)
