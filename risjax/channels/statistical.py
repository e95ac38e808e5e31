"""A scenario without a room: path-loss laws and Rician fading between given positions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from risjax import limits
from risjax.channels.advice import models_using, require_listed, unused_settings
from risjax.channels.draw import Delay, link_after, remark_on_surface, serving
from risjax.channels.drops import Drop
from risjax.channels.features import require_radio
from risjax.channels.link import Link
from risjax.channels.rician import Open, Rician
from risjax.channels.system import System, resolve
from risjax.checks.arrays import Key, as_array, concrete, conform, is_traced, require_within
from risjax.checks.calls import checked, checked_keywords
from risjax.compute.draws import uniform
from risjax.compute.programs import kernel
from risjax.errors import InputError, remark, require_range
from risjax.geometry.plane import dot, length, unit
from risjax.geometry.positions import Users
from risjax.geometry.room import Panels
from risjax.radio.radio import Radio

_REGIONS = {"user_box": "2 3", "user_disc": "4", "user_positions": "K 3"}
_LAWS = "direct_loss_db", "to_panel_loss_db", "from_panel_loss_db", "between_panels_loss_db"
_SHAPES = {"panels": "J 3", "facing": "J 2", "rician_factors": "3"}
_MAY_LACK = {*_REGIONS, "facing", "direct_loss_db", "between_panels_loss_db"}


@checked_keywords
class StatisticalScenario(struct.PyTreeNode, kw_only=True):
    """A base station, RIS panels and users in open space, as most RIS papers simulate them.

    A link is √β (√(κ/(1 + κ)) a aᵀ + √(1/(1 + κ)) CN(0, 1)), with the array responses a of the
    `Radio`. Give it to `sweep_rate`, `sweep_channels` or `compare_schemes` as the `family`. Its
    numbers are traced. Give one of `user_box`, `user_disc` and `user_positions`.

    Attributes:
        base_station: [3] its position in metres, or [B, 3] for several. Those interfere, unless
            the radio has `cooperation`.
        panels: [J, 3] the centres of the RIS panels.
        direct_loss_db: (a, b) for a BS–user loss of a + b log₁₀(d / 1 m) dB, or `None` if that link
            is blocked. So b is ten times the path-loss exponent.
        to_panel_loss_db: The same for the BS–RIS link, to one element.
        from_panel_loss_db: The same for the RIS–user link.
        rician_factors: [3] κ of those three links, as ratios and not in dB. 0 is Rayleigh fading.
        user_box: [2, 3] two opposite corners, between which users are uniform.
        user_disc: (x, y, z, radius) of a level disc, on which users are uniform.
        user_positions: [K, 3] users who stay where they are.
        facing: [J, 2] the normal of each upright panel, behind which only a STAR surface reaches.
            By default a panel has no back, and its array looks halfway between the base station
            and the middle of the users.
        between_panels_loss_db: With `ris_to_ris`, the law from one RIS's element to another's; by
            default the BS–RIS link's, whose Rician factor it has.
    """

    base_station: ArrayLike
    panels: ArrayLike
    direct_loss_db: ArrayLike | None
    to_panel_loss_db: ArrayLike
    from_panel_loss_db: ArrayLike
    rician_factors: Any = (0.0, 0.0, 0.0)
    user_box: ArrayLike | None = None
    user_disc: ArrayLike | None = None
    user_positions: ArrayLike | None = None
    facing: ArrayLike | None = None
    between_panels_loss_db: ArrayLike | None = None

    @checked()
    def draw_users(self, key: Key, count: int) -> Float[Array, "count 3"]:
        """Draw the users of one drop.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.
            count: The number of users, K.

        Returns:
            [K, 3] positions in metres.
        """
        require_range("the number of users", count, 1, limits.USERS)
        return draw_users(key, self._checked("scenario"), count)

    @checked()
    def draw_link(
        self,
        key: Key,
        users: Users,
        radio: Radio,
        *,
        station: int = 0,
        after_ms: Delay | None = None,
    ) -> Link:
        """Draw the channels of one drop. Gradients reach all positions and laws.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.
            users: [K, 3] user positions in metres, such as those of `draw_users`.
            radio: The arrays, with their patterns and polarisations. Its channel model is not used.
            station: The base station that serves, counted from 0. With `cooperation`, all do.
            after_ms: For the channels as they are so much later, at the radio's `speed_m_s`.

        Returns:
            A `Link`. Rate it at the transmit power over the noise, in dB.
        """
        scenario = self._checked("scenario")
        check_scenario(scenario, radio, len(users))
        require_listed(radio, len(users), 0)
        system = scenario_system(scenario, radio)
        remark_on_surface(system.ris.surface)
        room = Open.of(scenario)
        drop = Drop(key, room, panels_of(scenario), users, system, serving(radio, room, station))
        return link_after(drop, radio, after_ms)

    def _checked(self, name: str) -> "StatisticalScenario":
        if sum(getattr(self, region) is not None for region in _REGIONS) != 1:
            raise InputError(f"{name} needs exactly one of {', '.join(_REGIONS)}")
        sizes: dict[str, int] = {}
        shapes = _SHAPES | {
            "base_station": "B 3"
            if np.ndim(as_array(f"{name}.base_station", self.base_station)) > 1
            else "3"
        }
        read = {
            field: conform(f"{name}.{field}", getattr(self, field), Float[Array, axes], sizes)
            for field, axes in (shapes | dict.fromkeys(_LAWS, "2") | _REGIONS).items()
            if getattr(self, field) is not None or field not in _MAY_LACK
        }
        require_range("the number of base stations", sizes.get("B", 1), 1, limits.STATIONS)
        require_within(f"{name}.rician_factors", read["rician_factors"], 0, 1e12, ", as a ratio")
        for law in (law for law in _LAWS if law in read):
            require_within(f"{name}.{law}", read[law], 0, 300, " dB; a loss is positive")
            if (seen := concrete(read[law])) is not None and 0 < seen[1] < 10:
                remark(f"{law} grows by {seen[1]:g} dB a decade; an exponent of 2 would be 20")
        if "user_disc" in read:
            require_within(f"the radius of {name}.user_disc", read["user_disc"][3], 0, np.inf)
        return self.replace(**read)


def check_scenario(scenario: StatisticalScenario, radio: Radio, users: int) -> None:
    require_radio(radio, "statistical scenario")
    count = np.shape(scenario.panels)[0]
    radio._require_space(users, count)
    require_listed(radio, 0, count)
    system = resolve(radio)
    system.ris.surface._require_fit([panel.elements for panel in system.panels.first(count)])
    if len(radio.each_station) > (stations := np.size(scenario.base_station) // 3):
        raise InputError(f"each_station lists more base stations than the scenario's {stations}")
    for name in filter(models_using, unused_settings(radio)):
        remark(f"a statistical scenario ignores {name}; its own laws and snr_db set the powers")
    if scenario.facing is None or is_traced(scenario):
        return
    with jax.ensure_compile_time_eval():
        panels = panels_of(scenario)
        feeds = Open.of(scenario).stations[:, None] - panels.position[None]
        faces_away = (dot(panels.facing[None], feeds) < 0).all(axis=0) & (not radio.ris_to_ris)
        unlit = np.asarray(faces_away | ~panels.facing.any(axis=1))
    if unlit.any():
        raise InputError(
            f"panel {np.argmax(unlit)} does not face the base station; turn its `facing`"
        )


def panels_of(scenario: Any) -> Panels:
    position, facing = jnp.asarray(scenario.panels), scenario.facing
    if facing is None:
        places = scenario.user_box if scenario.user_positions is None else scenario.user_positions
        middle = scenario.user_disc[:3] if places is None else places.mean(axis=0)
        station = Open.of(scenario).stations.mean(axis=0)
        back, on = (unit(x[None, :2] - position[:, :2]) for x in (station, middle))
        facing = back + on
        for other in (back, jnp.array([[1.0, 0]])):  # the ends may be opposite, or overhead
            facing = jnp.where(length(facing)[:, None] > 1e-3, facing, other)
    return Panels(position, unit(jnp.asarray(facing)), jnp.ones(len(position), bool))


@kernel("count")
def draw_users(key: PRNGKeyArray, scenario: Any, count: int) -> Float[Array, "count 3"]:
    shares = uniform(key, (count, 3))
    if scenario.user_box is not None:
        return scenario.user_box[:1] + shares * (scenario.user_box[1:] - scenario.user_box[:1])
    if scenario.user_disc is not None:
        radius, turn = scenario.user_disc[3] * jnp.sqrt(shares[:, :1]), 2 * jnp.pi * shares[:, 1]
        around = jnp.stack([jnp.cos(turn), jnp.sin(turn), 0 * turn], axis=1)
        return scenario.user_disc[None, :3] + radius * around
    if count != len(scenario.user_positions):
        raise InputError(f"users is {count}, but user_positions has {len(scenario.user_positions)}")
    return scenario.user_positions


def scenario_system(scenario: Any, radio: Radio) -> System:
    laws = [getattr(scenario, law) for law in _LAWS]
    laws[3] = laws[1] if laws[3] is None else laws[3]
    has_backs = scenario.facing is not None
    fading = Rician(laws, scenario.rician_factors, radio.station_gain_dbi, has_backs)
    return resolve(radio).replace(propagation=fading)
