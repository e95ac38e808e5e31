"""Steering vectors, and the channel between any two arrays, for an eavesdropper or a target."""

from functools import partial
from typing import Annotated, Any

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.channels.arrays import PlanarArray, cosines, panel_array, runs_rightwards, station_array
from risjax.channels.defaults import for_link, needs_snr
from risjax.channels.draw import draw_link
from risjax.channels.statistical import StatisticalScenario, panels_of
from risjax.channels.synthesis import padded
from risjax.channels.system import System, resolve
from risjax.checks import values
from risjax.checks.arrays import Key, as_array, concrete, conform
from risjax.checks.calls import checked
from risjax.compute.algebra import phasor
from risjax.compute.batching import concatenated
from risjax.compute.programs import kernel
from risjax.errors import InputError
from risjax.geometry.plane import unit
from risjax.geometry.room import Panels, Room
from risjax.radio.builds import PanelBuild
from risjax.radio.radio import Radio
from risjax.radio.terminals import common_panel


def _directions(name: str, value: Any) -> Any:
    is_one = as_array(name, value).ndim < 2
    vectors = conform(name, value, Float[Array, "3"] if is_one else Float[Array, "E 3"])
    if (seen := concrete(vectors)) is not None and not seen.any(axis=-1).all():
        raise InputError(f"{name} is zero; give the target's position less that of the array")
    return vectors


def _panels_or_scenario(name: str, value: Any) -> Any:
    is_scenario = isinstance(value, StatisticalScenario)
    return values.instance(name, value, StatisticalScenario if is_scenario else Panels)


@checked()
def steering_vector(
    radio: Radio,
    direction: Annotated[ArrayLike, _directions],
    panels: Annotated[Any, _panels_or_scenario] | None = None,
) -> Complex[Array, "*directions elements"]:
    """The response a of the base station's array, or of each RIS, towards a distant target.

    A line of sight in that direction is a multiple of a, with the elements in the order that the
    channels have. So a wave x that leaves them arrives as `a @ x`, with nothing conjugated.

    Args:
        radio: The arrays. For a RIS, give it the `channel` that the link has.
        direction: [3] or [E, 3] vectors of any length, from the array towards the target.
        panels: The `Panels` of a room, or a `StatisticalScenario`, for the response of its RISs.

    Returns:
        [A] or [E, A], and for the `panels` [J, N] or [J, E, N]. Each entry has the magnitude one,
        without the elements' pattern.

    >>> radio = rj.Radio(subarrays=(2, 1), subarray_elements=(1, 1))
    >>> rj.steering_vector(radio, [1, 0, 0]).real.round(3).tolist()  # half a wave apart, end on
    [1.0, -1.0]
    """
    if isinstance(panels, StatisticalScenario):
        return _responses(resolve(radio), direction, panels_of(panels), False)
    return _responses(resolve(radio), direction, panels, needs_snr(for_link(radio)))


@kernel("is_the_papers")
def _responses(system: System, direction: Any, panels: Panels | None, is_the_papers: bool) -> Array:
    spectrum, towards = system.spectrum, unit(jnp.asarray(direction))

    def response(array: PlanarArray) -> Array:
        return phasor(array.phases(spectrum.wavelength, cosines(array.axes, towards)))

    if panels is None:
        return response(station_array(system.stations.at(0), spectrum))
    pad = partial(padded, axis=-1, grid=common_panel(system.panels, len(panels.mask)).elements)

    def of_panel(build: PanelBuild, facing: Array, rightwards: Array) -> Array:
        found = response(panel_array(build, spectrum, facing, rightwards))
        return pad(found, elements=build.elements)

    rightwards = runs_rightwards(panels.facing) & is_the_papers
    return system.panels.map(of_panel, panels.facing, rightwards)


def _end(name: str, value: Any) -> Any:
    if not isinstance(value, Panels):
        return conform(name, value, Float[Array, "3"])
    if len((panels := values.instance(name, value, Panels)).mask) != 1:
        raise InputError(f"{name} has {len(panels.mask)} panels; give one")
    return panels


End = Annotated[Any, _end]


@checked()
def channel_between(
    key: Key, room: Room, start: End, end: End, radio: Radio
) -> Complex[Array, "E S"]:
    """Draw the channel from one array to another, anywhere in a room.

    Describe any other planar array as the radio's base station or user, by `radio.replace`. The
    channel back is the transpose.

    Args:
        key: A JAX random key for the scattered paths.
        room: One room. Its own base stations are not used.
        start: [3] the position of an array like the radio's base station, or `Panels` with one RIS.
        end: [3] the position of an array like the radio's user, or `Panels` with one RIS.
        radio: The arrays, the channel model and the other radio settings.

    Returns:
        [E, S] from the S elements of the start to the E of the end.
    """
    ris = [x for x in (start, end) if isinstance(x, Panels)]
    origin = room.stations[0] if isinstance(start, Panels) else jnp.asarray(start)
    user = origin if isinstance(end, Panels) else jnp.asarray(end)
    if not isinstance(start, Panels):
        room = room.replace(stations=origin[None], station_mask=jnp.ones(1, bool))
    radio = radio.replace(ris_to_ris=len(ris) == 2, cooperation=False)
    found = draw_link(key, room, concatenated(*ris) if ris else None, user[None], radio).channels
    if isinstance(end, Panels):
        return found.between_panels[1, 0] if isinstance(start, Panels) else found.to_panel[0]
    return jnp.atleast_2d(found.from_panel[0, 0] if ris else found.direct[0])
