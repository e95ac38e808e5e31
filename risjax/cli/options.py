"""Arguments that several commands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pydantic
import tyro

from risjax.checks import values
from risjax.cli.output import working
from risjax.disk import check_writable
from risjax.errors import InputError, blaming, remark, require_range, tidy
from risjax.files.schema import RadioTable
from risjax.names import RATE_SETTINGS
from risjax.settings import HARDWARE, OWN_KEYS

if TYPE_CHECKING:
    from risjax.files.scene import Scene


def _spacing(words: list[str]) -> Any:
    numbers = () if words == ["None"] else tuple(map(float, words[0].split()))
    return numbers[0] if len(numbers) == 1 else numbers or None


_SPACING = RadioTable.model_fields["panel_spacing"]
_ONE_OR_TWO = tyro.constructors.PrimitiveConstructorSpec(
    nargs=1,  # `main` joins two numbers into one word
    metavar="FLOAT [FLOAT]",
    instance_from_str=_spacing,
    is_instance=lambda _: True,
    str_from_instance=lambda value: [str(value)],
)
_AS_A_FLAG: Any = Annotated[_SPACING.annotation, _ONE_OR_TWO]
_Flags: Any = pydantic.create_model(
    "RadioFlags",
    __base__=RadioTable,
    __doc__=RadioTable.__doc__,
    panel_spacing=(_AS_A_FLAG, _SPACING),
)
RadioFlags = Annotated[_Flags, tyro.conf.arg(name="")]
NO_RADIO_FLAGS = _Flags()


@dataclass(frozen=True, kw_only=True)
class Command:
    json: bool = False
    """Print JSON, one object a line, in place of a table."""
    seed: int = 0
    """The seed of everything that is random."""


@dataclass(frozen=True, kw_only=True)
class SurfaceFlags:
    surface: Literal["passive", "active", "star", "beyond-diagonal"] = "passive"
    """The kind of RIS. A STAR surface also transmits to the users behind it."""
    surface_power_db: float | None = None
    """Active RIS: P_A, the most that a panel sends, over a user's noise."""
    surface_noise_db: float | None = None
    """Active RIS: the noise that an element adds before its gain, over a user's noise [0]."""
    surface_group: Annotated[int | None, tyro.conf.arg(metavar="G")] = None
    """Beyond-diagonal RIS: the elements in a connected group [all]."""
    surface_coupled: bool = False
    """STAR surface: each element's two phases differ by 90 degrees."""

    def make_surface(self, sides: Any = None) -> Any:
        from risjax.radio.active import ActiveSurface
        from risjax.radio.beyond_diagonal import BeyondDiagonalSurface
        from risjax.radio.star import StarSurface

        owners = {"power_db": "active", "noise_db": "active", "group": "beyond-diagonal"}
        given = {n: x for n in owners if (x := getattr(self, f"surface_{n}")) is not None}
        given, owners = (
            given | {"coupled": True} if self.surface_coupled else given,
            owners | {"coupled": "star"},
        )
        for name in (name for name in given if owners[name] != self.surface):
            raise InputError(f"--surface-{tidy(name)} needs --surface {owners[name]}")
        if self.surface == "active" and "power_db" not in given:
            raise InputError("--surface active needs its power; give --surface-power-db")
        kinds: dict[str, Any] = {
            "passive": lambda: None,
            "active": ActiveSurface,
            "star": partial(StarSurface, sides),
            "beyond-diagonal": BeyondDiagonalSurface,
        }
        return (surface := kinds[self.surface](**given)) and surface._checked("surface")


@dataclass(frozen=True, kw_only=True)
class SceneCommand(Command):
    scenes: tyro.conf.Positional[tuple[Path, ...]]
    """Scene files, TOML or JSON."""
    radio: RadioFlags = NO_RADIO_FLAGS

    def load(
        self, *, plot: Path | None = None, save: Path | None = None
    ) -> list[tuple[Path, "Scene"]]:
        """Every scene with the radio flags applied, once all input and output has been checked."""
        from risjax.files.scene_file import load_scene, scene_suffix
        from risjax.plots.style import check_picture

        if not self.scenes:
            raise InputError("no scene file is given; name one or more")
        if (plot or save) and len(self.scenes) > 1:
            raise InputError(f"--plot and --save need a single scene, not {len(self.scenes)}")
        if plot:
            check_picture(plot)
        if save:
            scene_suffix(save)
            check_writable(save)
        flags = self.radio.model_dump(exclude_defaults=True)
        with working("Reading the scene"):
            scenes = [load_scene(path) for path in self.scenes]
        for scene in scenes:
            remark_on_own_keys(scene, flags)
        return [
            (p, s.with_radio(**flags) if flags else s)
            for p, s in zip(self.scenes, scenes, strict=True)
        ]


@dataclass(frozen=True, kw_only=True)
class FloorCommand(SceneCommand):
    user_height: float | None = None
    """The height of the users in metres: on the map, and of those whose position has none [1]."""

    def height_in(self, scene: "Scene") -> float:
        from risjax.geometry.room import USER_HEIGHT

        return min(USER_HEIGHT, scene.height) if self.user_height is None else self.user_height

    def load(
        self, *, plot: Path | None = None, save: Path | None = None
    ) -> list[tuple[Path, "Scene"]]:
        def raised(path: Path, scene: "Scene") -> "Scene":
            users = [user.model_dump(exclude_unset=True) for user in scene.users]
            with blaming(path):
                require_range("--user-height", self.height_in(scene), 0, scene.height)
            return scene._with(
                users=[x | {"position": (*x["position"], self.user_height)[:3]} for x in users]
            )

        scenes = super().load(plot=plot, save=save)
        return scenes if self.user_height is None else [(p, raised(p, s)) for p, s in scenes]


def grid_size(sides: Sequence[int], default: tuple[int, int]) -> tuple[int, int]:
    """(columns, rows) from a --grid of none, one or two numbers."""
    if len(sides) > 2:
        raise InputError("--grid takes one number, or columns and rows")
    return values.grid("--grid", (sides[0], sides[-1])) if sides else default


def remark_on_flags(flags: RadioTable, channel: Any) -> None:
    """Say which flags the channel model ignores, even where they repeat a default.

    Without a `channel`, only sight counts, for which the carrier gives panels their width.
    """
    from risjax.channels.advice import models_using, remark_on_settings

    given = list(flags.model_dump(exclude_defaults=True))
    if channel is not None:
        moves = "speed_m_s" in given  # every model then reads the carrier
        return remark_on_settings((n for n in given if n != "carrier_ghz" or not moves), channel)
    for name in given:
        if name != "carrier_ghz" and (users := models_using(name)):
            remark(
                f"line-of-sight coverage ignores {name}; the channel '{users[0]}' uses it for rates"
            )
        elif name in HARDWARE and name != "panel_size":
            remark(f"line-of-sight coverage ignores {name}; link budgets and rates follow it")
        elif name in RATE_SETTINGS:
            remark(f"line-of-sight coverage ignores {name}; rates follow it")


def is_traced_in(scene: "Scene") -> bool:
    """Whether its budget is."""
    return scene.radio.channel != "physical"


def remark_on_own_keys(scene: "Scene", flags: dict[str, Any]) -> None:
    """A flag replaces a key of [radio], and that is only the default for antennas and panels."""
    parts = {"each_station": "base_stations", "each_user": "users", "each_panel": "panels"}
    for table, part in parts.items():
        for key, name in OWN_KEYS[table].items():
            own = [i for i, x in enumerate(getattr(scene, part)) if getattr(x, key) is not None]
            if own and name in flags:
                remark(f"{part}[{own[0]}] keeps its own {key}, despite --{name.replace('_', '-')}")
