"""Where given beams send their power: over the floor, and against a panel's angles."""

import math
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from risjax.beamforming.beam_training import link_fits_radio
from risjax.beamforming.precoding import within_power
from risjax.beamforming.signal_model import effective_of
from risjax.channels.defaults import link_defaults
from risjax.channels.each import any_user, for_schemes, station_radio
from risjax.channels.features import require_radio
from risjax.channels.free_space import decibels_of
from risjax.channels.link import Beams, Link, require_fit
from risjax.channels.models import ignored_by_channel, link_of
from risjax.channels.radio import Radio, at_frequency
from risjax.channels.surfaces import Surface, reflection_of
from risjax.channels.wideband import Frequency
from risjax.checks.arrays import Length, conform, require_shape
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.compute.algebra import phasor, product, safe_divisor
from risjax.compute.batching import by_batches
from risjax.compute.programs import program
from risjax.compute.styles import at_once
from risjax.errors import require_range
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
    serving_first,
    with_user_height,
)

_CELLS_A_BATCH, _ENTRIES_A_BATCH = 256, 2**22

Matrix = Annotated[Any, lambda name, value: conform(name, value, Complex[Array, "L K"])]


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


def _keeps_to_its_power(precoder: Any, beams: Beams, **_: Any) -> None:
    if precoder is not None:
        within_power(precoder, np.size(beams.routes))


@checked(link_defaults, possible_heights, ignored_by_channel, _keeps_to_its_power)
@program("station", "grid", own=lambda radio, **_: callable(radio.channel))
def power_map(
    room: Room,
    panels: Panels | None,
    radio: Radio,
    beams: Beams,
    *,
    precoder: Matrix | None = None,
    frequency_ghz: Frequency | None = None,
    station: int = 0,
    user_height: Length = USER_HEIGHT,
    grid: GridSize = GRID,
) -> PowerMap:
    """Map the received power of each user's stream over the floor, without scattered paths.

    Each stream has the power P/K. A cell is sampled at its centre, so a beam that is narrower than
    a cell can be missed.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        radio: The arrays, the channel model and the other radio settings.
        beams: The analog beams and RIS phases.
        precoder: [L, K] a digital precoder. By default, stream k leaves sub-array k.
        frequency_ghz: A frequency off the carrier, to see the beam squint of the same phases.
        station: The base station that serves, counted from 0.
        user_height: The height of the users' antennas in metres.
        grid: The number of grid cells along both sides of the room, or (columns, rows).

    Returns:
        A `PowerMap`.
    """
    require_radio(radio, "picture of the beams")
    room, panels = serving_first(room, station), panels or no_panels()
    sizes = {"L": radio.chains, "K": len(beams.routes)}
    precoder = jnp.eye(sizes["L"], sizes["K"], dtype=complex) if precoder is None else precoder
    require_shape("precoder", precoder, "L K", sizes)
    precoder = within_power(precoder, sizes["K"])
    radio = any_user(station_radio(radio, room, station)).replace(nlos_paths=0)
    radio = radio if frequency_ghz is None else at_frequency(radio, frequency_ghz)

    def amplitudes(users: Float[Array, "n 3"]) -> Array:
        channels = link_of(jax.random.key(0), room, panels, users, radio).channels
        for_all = beams._replace(routes=jnp.zeros(len(users), int))
        reflection = reflection_of(radio.response, jnp.asarray(beams.panel_phases))
        return jnp.abs(product(effective_of(channels, for_all, reflection), precoder))

    cells = make_grid(room, grid)
    centres, free = cell_centres(cells), free_cells(with_user_height(room, user_height), cells)
    users = cell_users(cells, user_height)
    batch = np.clip(_ENTRIES_A_BATCH // max(beams.panel_phases.size, 1), 1, _CELLS_A_BATCH)
    found = by_batches(amplitudes, users, at_once(int(batch))).T.reshape(-1, *free.shape)
    each_dbm = radio.power_dbm - 10 * math.log10(len(beams.routes))
    return PowerMap(centres, free, decibels_of(found * free[None]) + each_dbm)


@checked(link_fits_radio)
@program("step_deg")
def panel_pattern(
    link: Link, radio: Radio, beams: Beams, *, step_deg: float | None = None
) -> Pattern:
    """The far-field pattern of each RIS at the carrier, as the base station illuminates it.

    The powers of the sub-arrays add.

    Args:
        link: The channels of one drop, from `draw_link`.
        radio: The radio that the link was drawn with.
        beams: The analog beams and RIS phases.
        step_deg: The step between angles in degrees; by default 1, or less for a large RIS.

    Returns:
        A `Pattern` over the half-space that each RIS faces.
    """
    require_radio(radio, "picture of the beams")
    require_fit(link.channels, beams)
    radio = for_schemes(radio, len(link.feeds.mask))
    side = np.multiply(radio.panel_elements, radio.panel_spacing).max()
    step_deg = float(np.clip(16 / side, 0.1, 1)) if step_deg is None else step_deg
    require_range("step_deg", step_deg, 0.05, 90)
    degrees = jnp.asarray(np.linspace(-90, 90, 2 * math.ceil(90 / step_deg) + 1))
    radians, paces = jnp.deg2rad(degrees), (2 * np.pi * np.full(2, radio.panel_spacing)).tolist()
    across, up = (x * jnp.arange(n) for x, n in zip(paces, radio.panel_elements, strict=True))
    analog = phasor(beams.analog_phases) * beams.subarrays_on[:, None]

    def of_panel(panel: tuple[Array, ...]) -> Array:
        feed, reflected, on, rightwards = panel
        light = jnp.sum(feed.reshape(-1, *analog.shape) * analog[None], axis=-1).T  # [L, N]
        light *= on / safe_divisor(length(jnp.abs(light).sum(axis=1)) * jnp.abs(on))
        sheets = (light * reflected[None]).reshape(-1, *radio.panel_elements)

        def at(elevation: Array) -> Array:
            columns = jnp.sum(sheets * phasor(up * jnp.sin(elevation))[None, None], axis=-1)
            leftwards = jnp.where(rightwards, -1, 1) * jnp.cos(elevation) * jnp.sin(radians)
            return length(jnp.abs(product(phasor(leftwards[:, None] * across[None]), columns.T)))

        return decibels_of(jax.lax.map(at, radians))

    reflection = reflection_of(radio.response or Surface(), beams.panel_phases)
    each = link.channels.to_panel, reflection, beams.panels_on, link.feeds.rightwards
    return Pattern(degrees, degrees, jax.lax.map(of_panel, each))
