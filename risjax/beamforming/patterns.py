"""Where given beams send their power: over the floor, and against a panel's angles."""

import math
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from risjax.beamforming.gear import Task, task_of
from risjax.beamforming.precoding import within_power
from risjax.beamforming.signal_model import (
    Setup,
    by_chain,
    coefficients_of,
    effective,
    laid_out,
    onward,
)
from risjax.channels.advice import ignored_by_channel
from risjax.channels.defaults import link_defaults
from risjax.channels.draw import Frequency
from risjax.channels.drops import Drop
from risjax.channels.link import Beams, Link, require_fit
from risjax.channels.system import resolve
from risjax.checks.arrays import Length, Snr, conform, require_shape
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.compute.algebra import decibels_of, phasor, power, product, safe_divisor
from risjax.compute.batching import by_batches
from risjax.compute.cpu import at_once
from risjax.compute.programs import kernel
from risjax.compute.split import Split
from risjax.errors import InputError, require_range
from risjax.geometry.plane import length
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import (
    GRID,
    cell_centres,
    cell_users,
    free_cells,
    make_grid,
)
from risjax.geometry.room import (
    USER_HEIGHT,
    Panels,
    Room,
    no_panels,
    with_user_height,
)
from risjax.radio.radio import Radio

_CELLS_A_BATCH, _ENTRIES_A_BATCH = 256, 2**22

_Precoder = Annotated[Any, lambda name, value: conform(name, value, Complex[Array, "L K"])]


class PowerMap(NamedTuple):
    """What a user in each cell would receive of each stream.

    Attributes:
        centres: [rows, columns, 2] the centres of the grid's cells, in metres.
        free: [rows, columns] which cells are free floor, that is, in the room and in no obstacle.
        power_dbm: [K, rows, columns] in dBm, and -inf where nothing arrives or off the free floor.
    """

    centres: Float[Array, "rows columns 2"]
    free: Bool[Array, "rows columns"]
    power_dbm: Float[Array, "K rows columns"]


class Pattern(NamedTuple):
    """The far-field array factor of each RIS.

    Attributes:
        azimuth_deg: [X] from its normal, counter-clockwise as seen from above.
        elevation_deg: [Y] upwards from the horizontal.
        gain_db: [J, Y, X] 0 where all elements add in phase, and -inf for a RIS that is off or
            receives nothing.
    """

    azimuth_deg: Float[Array, " X"]
    elevation_deg: Float[Array, " Y"]
    gain_db: Float[Array, "J Y X"]


def _in_one_slot(beams: Beams, **_: Any) -> None:
    if np.ndim(beams.routes) > 1:
        raise InputError(
            "beams are those of several time slots or base stations; give one's, as "
            "jax.tree.map(lambda x: x[0], beams)"
        )


@checked(link_defaults, possible_heights, ignored_by_channel, _in_one_slot)
def power_map(
    room: Room,
    panels: Panels | None,
    radio: Radio,
    beams: Beams,
    *,
    precoder: _Precoder | None = None,
    frequency_ghz: Frequency | None = None,
    station: int = 0,
    user_height: Length = USER_HEIGHT,
    grid: GridSize = GRID,
    snr_db: Snr | None = None,
) -> PowerMap:
    """Map the received power of each user's stream over the floor, without scattered paths.

    Each user's stream has the power P/K, and a user's antennas add their powers. A cell is
    sampled at its centre, so a beam that is narrower than a cell can be missed.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        radio: The arrays, the channel model and the other radio settings.
        beams: The analog beams and RIS phases. With a scheduler, give those of one time slot; the
            streams are then those of its seats.
        precoder: [L, K] a digital precoder. By default, stream k leaves sub-array k.
        frequency_ghz: A frequency off the carrier, to see the beam squint of the same phases.
        station: The base station that serves, counted from 0.
        user_height: The height of the users' antennas in metres.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        snr_db: P/N₀ in dB, on which an active surface's gain depends; by default `radio.snr_db`.

    Returns:
        A `PowerMap`.
    """
    require_range("station", station, 0, len(room.stations) - 1)
    system = resolve(radio.replace(nlos_paths=0), room).for_anyone()  # a picture of the beams alone
    seats = min(len(beams.routes), radio.chains) if radio.scheduler else len(beams.routes)
    precoder = np.eye(radio.chains, seats, dtype=np.complex64) if precoder is None else precoder
    if precoder.shape != (radio.chains, seats * system.users.usual.antennas):
        require_shape("precoder", precoder, "L K", {"L": radio.chains, "K": seats})
    by_seat = within_power(precoder, seats).reshape(radio.chains, seats, -1)
    drop = Drop(jax.random.key(0), room, panels or no_panels(), None, system, (station,))
    return _power_map(drop, beams, by_seat, frequency_ghz, snr_db, user_height, grid)


@kernel("grid")
def _power_map(
    drop: Drop,
    beams: Beams,
    precoder: Complex[Array, "L K S"],
    frequency_ghz: Any,
    snr_db: Any,
    user_height: Any,
    grid: GridSize,
) -> PowerMap:
    surface, spectrum = drop.system.ris.surface, drop.system.spectrum
    snr_db, (chains, seats, _) = spectrum.snr_db if snr_db is None else snr_db, precoder.shape
    shares = precoder.reshape(1, chains, -1) / math.sqrt(seats)

    def amplitudes(users: Float[Array, "n 3"]) -> Float[Array, "n K"]:
        legs = drop.replace(users=users).links(frequency_ghz)[0]
        for_all = beams._replace(routes=jnp.zeros(len(users), int))
        require_fit(legs.channels, for_all)
        laid, setup = laid_out(legs), Setup.of(for_all, surface, legs)
        coefficients = coefficients_of(legs, surface, setup, snr_db, shares)
        w = effective(laid, onward(laid, surface, coefficients, setup.panels_on), setup)[0]
        gains = jnp.abs(product(w, shares)).reshape(*w.shape[:2], seats, -1)
        return length(jax.lax.collapse(gains.swapaxes(1, 2), 2))

    cells = make_grid(drop.room, grid)
    free = free_cells(with_user_height(drop.room, user_height), cells)
    batch = np.clip(_ENTRIES_A_BATCH // max(beams.panel_phases.size, 1), 1, _CELLS_A_BATCH)
    found = by_batches(amplitudes, cell_users(cells, user_height), at_once(int(batch)))
    found = found.T.reshape(-1, *free.shape) * free[None]
    return PowerMap(cell_centres(cells), free, decibels_of(found) + spectrum.power_dbm)


@checked(_in_one_slot)
def panel_pattern(
    link: Link, radio: Radio, beams: Beams, *, step_deg: float | None = None
) -> Pattern:
    """The far-field pattern of each RIS at the carrier, as the base station illuminates it.

    The powers of the sub-arrays add. An active surface's mean gain is left out.

    Args:
        link: The channels of one drop, from `draw_link`.
        radio: The radio that the link was drawn with.
        beams: The analog beams and RIS phases.
        step_deg: The step between angles in degrees; by default 1, or less for a large RIS.

    Returns:
        A `Pattern` over the half-space that each RIS faces.
    """
    task = task_of(link, radio)
    require_fit(link.channels, beams)
    if task.legs.is_cascade:
        raise InputError("link: a cascaded channel does not tell how the RIS is illuminated")
    side = np.multiply(task.gear.panel.elements, task.gear.panel.spacing).max()
    step_deg = float(np.clip(16 / side, 0.1, 1)) if step_deg is None else step_deg
    require_range("step_deg", step_deg, 0.05, 90)
    return _pattern(task, beams, 2 * math.ceil(90 / step_deg) + 1)


@kernel("angles")
def _pattern(task: Task, beams: Beams, angles: int) -> Pattern:
    panel, degrees = task.gear.panel, jnp.asarray(np.linspace(-90, 90, angles))
    radians, paces = jnp.deg2rad(degrees), (2 * np.pi * np.full(2, panel.spacing)).tolist()
    across, up = (x * jnp.arange(n) for x, n in zip(paces, panel.elements, strict=True))

    def of_panel(one: tuple[Array, Array]) -> Array:
        sheets, rightwards = one[0].reshape(-1, *panel.elements), one[1]

        def at(elevation: Array) -> Array:
            columns = jnp.sum(sheets * phasor(up * jnp.sin(elevation))[None, None], axis=-1)
            leftwards = jnp.where(rightwards, -1, 1) * jnp.cos(elevation) * jnp.sin(radians)
            return length(jnp.abs(product(phasor(leftwards[:, None] * across[None]), columns.T)))

        return decibels_of(jax.lax.map(at, radians))

    each = _reflected(task, beams), task.feeds.rightwards
    return Pattern(degrees, degrees, jax.lax.map(of_panel, each))


def _reflected(task: Task, beams: Beams) -> Complex[Array, "J L N"]:
    """What leaves the front, where adding all in phase would give one. By reciprocity, Φ acts on
    the light as it does on a user's channel."""
    surface, setup = task.gear.ris.surface, Setup.of(beams, task.gear.ris.surface, task.legs)
    feeds = task.legs.to_panel[:, :, 0, 0]
    light = by_chain(Split.of(feeds), phasor(setup.analog_phases), setup.subarrays_on)[0].mT
    whole = length(jnp.abs(light).sum(axis=2)) * jnp.abs(setup.panels_on)
    light *= (setup.panels_on / safe_divisor(whole))[:, None, None]
    amplifies = surface.noise_power() is not None
    coefficients = surface.coefficients(setup.settings, power(light).sum(1) if amplifies else None)
    in_front = jnp.zeros(light.shape[:2], bool)
    found = surface.apply(coefficients, light[:, :, None], in_front)[:, :, 0]
    if amplifies:
        gain = power(found).sum(axis=(1, 2)) / safe_divisor(power(light).sum(axis=(1, 2)))
        found *= jax.lax.rsqrt(safe_divisor(gain))[:, None, None]
    return found
