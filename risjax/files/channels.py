"""Users' own channels from .npz and .mat files."""

import difflib
import itertools
import math
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from risjax import limits
from risjax.channels.link import Cascade, Channels
from risjax.checks import values
from risjax.checks.calls import checked
from risjax.checks.values import Name
from risjax.disk import read_bytes
from risjax.errors import InputError, blaming, remark, require_choice, require_range, tidy
from risjax.files.arrays import ArrayFile, array_suffix
from risjax.files.layouts import AXES, ROLES, Layout, other_layouts, stated_order, usual_layouts
from risjax.files.stored_hardware import stored_hardware
from risjax.files.variables import Shape, Variable, require_readable, require_size

_EXPECTED = (
    "direct [K, A], to_panel [J, N, A] and from_panel [J, K, N], for K users, A antennas and "
    "J RIS panels of N elements, with one leading batch axis or none"
)
_MOST_SHOWN, _MOST_TRIED, _MOST_OFFERED = 30, 8, 3  # variables, variables and readings


class ChannelFile(NamedTuple):
    """The answer of `load_channels`.

    Attributes:
        channels: The `Channels` or the `Cascade`, as NumPy arrays in complex128, with a leading
            batch axis if the file has one.
        weights: [K] the users' weights, or ones if the file has none.
    """

    channels: Channels | Cascade
    weights: np.ndarray

    @property
    def sides(self) -> np.ndarray | None:
        """The file's `sides` for a `StarSurface`, as [K], [J, K] or [B, J, K], if it has them."""
        return getattr(self, "_sides", None)

    @property
    def hardware(self) -> dict[str, Any]:
        """The `subarrays`, `phase_bits` and `response` that a data set stored, as keyword arguments
        of `optimize_channels`. It is empty for a file that describes no radio."""
        return stored_hardware(getattr(self, "_settings", None), self.sides)


class _WithMore(ChannelFile):
    """It has room for attributes, and still unpacks as two."""

    _sides: np.ndarray | None
    _settings: str | None


def _paths(name: str, value: Any) -> tuple[Path, ...]:
    paths = values.several(name, value, values.path)
    if not paths or len({path.stem for path in paths}) < len(paths):
        values.refuse(name, value, "a file, or a list of files with different names")
    return paths


@checked()
def load_channels(
    path: Annotated[Any, _paths],
    *,
    direct: str | None = None,
    to_panel: str | None = None,
    from_panel: str | None = None,
    weights: str | None = None,
    conjugate: Sequence[Name] = (),
    cascaded: str | None = None,
    direct_element: Name | None = None,
) -> ChannelFile:
    """Read your own channels from a .npz or .mat file. The arrays may be real.

    Args:
        path: The file, or a list of files whose variables are taken together. A name that several
            have is written after that of its file, as "users.H" for H in users.mat.
        direct: The BS–user channel, as "NAME" or "NAME:AXES". By default it is the variable
            `direct`, or else there is no direct link. NAME may be a field of a struct ("data.Hd").
            AXES spells the stored order with the letters B (drops), K, A, J and N, as in "hd:AKB".
            An axis that is left out has length one, and without B the array serves every drop.
            Without AXES, the shapes must allow one reading only. R is for a user's antennas.
        to_panel: The same for the BS–RIS channel; by default the variable `to_panel`.
        from_panel: The same for the RIS–user channel; by default the variable `from_panel`.
        weights: The variable with the users' weights; by default `weights`, if it is there.
        conjugate: Which of "direct", "to_panel", "from_panel" and "cascaded" are stored as
            conjugates, as where a paper writes hᴴ.
        cascaded: "NAME:AXES" of the products diag(h_k,j) G_j, in place of the two RIS channels.
        direct_element: "first" or "last", if that entry along N of the cascaded channel is the
            direct link.

    Returns:
        A `ChannelFile`.
    """
    _require_one_form(cascaded, direct_element, direct, to_panel or from_panel)
    hops = {"cascaded": cascaded} if cascaded else {"to_panel": to_panel, "from_panel": from_panel}
    given = {"direct": direct, **hops, "weights": weights}
    for role in conjugate:
        require_choice(
            "channel to conjugate", role, map(tidy, [*hops, *["direct"] * (not direct_element)])
        )
    asked = {role: text for role, text in given.items() if text is not None}
    names = {role: asked.get(role, role).partition(":")[0].strip() for role in given}
    file, where = ArrayFile.joined({one.stem: _opened(one) for one in path}), named(path)
    with blaming(where):
        found = _find(file, names, asked)
        layout = _layout(file, found, names, asked)
        arrays = {r: _finite(names[r], file.read(names[r], v)) for r, v in found.items()}
        users = layout.sizes.get("K", 1)
        worth = _weights(arrays.pop("weights", np.ones(users)), users)
        sides, settings = _sides_of_users(file, layout), file.text("settings")
        channels = {"direct": np.zeros(layout.shape("direct"), complex)} | {
            role: layout.arrange(role, array.conj() if tidy(role) in conjugate else array)
            for role, array in arrays.items()
        }
        whole = _cascade(channels, layout, direct_element) if cascaded else Channels(**channels)  # type: ignore[arg-type]
    _remark_on_the_rest(where, file, found, names, layout)
    result = _WithMore(whole, worth)
    result._sides, result._settings = sides, settings
    return result


def named(paths: Sequence[Path]) -> str:
    return ", ".join(map(str, paths))


def _opened(path: Path) -> ArrayFile:
    suffix, data = array_suffix(path), read_bytes(path, limit=limits.CHANNEL_FILE_BYTES)
    with blaming(path):
        return ArrayFile(data, suffix)


def _require_one_form(cascaded: str | None, element: str | None, direct: Any, hops: Any) -> None:
    if cascaded and (hops or ":" not in cascaded):
        raise InputError(
            "--cascaded needs its axes, as in H:NAKB, and replaces --to-panel and --from-panel"
        )
    if element is not None:
        require_choice("direct_element", element, ("first", "last"))
        if direct or not cascaded:
            raise InputError("--direct-element is part of --cascaded, and replaces --direct")


def _cascade(read: dict[str, Any], layout: Layout, element: str | None) -> Cascade:
    direct, cascade = read["direct"], read["cascaded"]
    if element:
        if layout.sizes.get("J", 1) > 1 or layout.sizes.get("N", 1) < 2 or direct.any():
            raise InputError("--direct-element needs one RIS, and no other direct link in the file")
        entry = 0 if element == "first" else -1
        direct, cascade = (
            cascade[..., entry, :].reshape(direct.shape),
            np.delete(cascade, entry, -2),
        )
    return Cascade(direct, cascade, mimo=layout.sizes.get("R", 1) > 1)


def _sides_of_users(file: ArrayFile, layout: Layout) -> np.ndarray | None:
    """A variable of that name may be something else, such as a room's sides."""
    if (variable := file.find("sides")) is None or variable.read is None:
        return None
    drops, panels, users = (layout.sizes.get(axis, 1) for axis in "BJK")
    for shape in (users,), (panels, users), (drops, panels, users):
        is_alike = [n for n in variable.shape if n != 1] == [n for n in shape if n != 1]
        if is_alike and np.isin(sides := file.read("sides", variable), (0, 1)).all():
            return sides.real.astype(np.int32).reshape(shape)
    remark("`sides` is ignored, since it is not [K], [J, K] or [B, J, K] of zeros and ones")
    return None


def _find(
    file: ArrayFile, names: Mapping[str, str], asked: Mapping[str, str]
) -> dict[str, Variable]:
    """The variable for each role that the file fills."""
    found = {role: variable for role, name in names.items() if (variable := file.find(name))}
    for role, variable in found.items():
        require_readable(names[role], variable)
    for role in (role for role in names if role not in found):
        if alike := _alike(file, names[role], names, cutoff=0.6 if role in asked else 0.8):
            cause = f"there is no {names[role]!r}, but there is {alike!r}"
            if role in asked or not asked:
                raise _refusal(file, f"{cause}; give {_flag(role)} {shlex.quote(alike)}")
        if role in asked or role in ("to_panel", "from_panel"):
            raise _refusal(file, f"{names[role]!r} is missing; expected {_EXPECTED}")
    return found


def _layout(
    file: ArrayFile,
    found: Mapping[str, Variable],
    names: Mapping[str, str],
    asked: Mapping[str, str],
) -> Layout:
    shapes = {role: found[role].shape for role in ROLES if role in found}
    orders = {r: text.partition(":")[2].strip().upper() for r, text in asked.items() if ":" in text}
    if not orders and [*map(len, shapes.values())] == [4, 4, 5]:  # a data set of such users
        orders = {role: "B" + axes.replace("K", "KR") for role, axes in AXES.items()}
    stated = {r: stated_order(_flag(r), r, orders[r], shapes[r]) for r in shapes if r in orders}
    usual = [] if stated else usual_layouts(shapes)
    layouts = usual or other_layouts(shapes, stated)
    given = ", ".join(f"{names[role]} is {list(shape)}" for role, shape in shapes.items())
    if not layouts:
        as_stated = " with these axes" if stated else f"; expected {_EXPECTED}"
        raise _refusal(file, f"{given}, which do not fit together{as_stated}")
    if len(layouts) > 1:
        offers = [_offer(names, layout) for layout in layouts]
        raise _refusal(file, f"{given}, which could mean several things", offers)
    (layout,) = layouts
    for what, axis, most in [
        ("users", "K", limits.USERS),
        ("antennas", "A", limits.STATION_ELEMENTS),
        ("a user's antennas", "R", limits.USER_ELEMENTS**2),
        ("elements in a RIS panel", "N", limits.PANEL_ELEMENTS),
        ("drops", "B", limits.FILE_ARRAY_ENTRIES),
    ]:
        require_range(f"the number of {what}", layout.sizes.get(axis, 1), 1, most)
    for role in {"direct", *shapes}:
        require_size(f"{role}, repeated for every drop,", layout.shape(role))
    # Without a direct link, nothing tells a leading axis of panels from one of drops.
    may_be_drops = (
        "direct" not in shapes and "B" not in layout.sizes and layout.sizes.get("J", 1) > 1
    )
    if (not usual or asked.keys() & shapes or may_be_drops) and len(stated) < len(shapes):
        remark(
            f"the axes were read as {_offer(names, layout)}. If the file means its channels as "
            "hᴴ, give --conjugate too"
        )
    return layout


def _remark_on_the_rest(
    path: Any,
    file: ArrayFile,
    found: Mapping[str, Variable],
    names: Mapping[str, str],
    layout: Layout,
) -> None:
    """Variables that were not asked for, though they look as if they should have been."""
    in_struct = next((name for name in file.listing() if name.endswith(".weights")), None)
    if "weights" not in found and (
        alike := in_struct or _alike(file, "weights", names, cutoff=0.8)
    ):
        remark(f"{path}: all users weigh the same; to use {alike!r}, give --weights {alike}")
    if "direct" not in found:
        one = layout.shape("direct")[-2:]
        wanted = [
            _sides(s) for s in (layout.shape("direct"), one, (layout.sizes.get("J", 1), *one))
        ]
        for name, variable in file.listing().items():
            if name not in names.values() and variable.read and _sides(variable.shape) in wanted:
                remark(f"{path}: there is no direct link; if {name!r} is one, give --direct {name}")


def _alike(file: ArrayFile, name: str, names: Mapping[str, str], *, cutoff: float) -> str | None:
    taken = {one.lower() for one in names.values()}
    others = {one.lower(): one for one in file.listing() if one.lower() not in taken}
    return next(
        (others[x] for x in difflib.get_close_matches(name.lower(), others, 1, cutoff)), None
    )


def _refusal(file: ArrayFile, cause: str, offers: Sequence[str] = ()) -> InputError:
    """With the file's variables, and the flags that would read it."""
    listing = file.listing()
    held = [f"{n} {list(v.shape) if v.read else '(no numbers)'}" for n, v in listing.items()]
    holds = ", ".join(held[:_MOST_SHOWN] + ["…"] * (len(held) > _MOST_SHOWN)) or "nothing"
    offers = (offers or _guesses(listing))[:_MOST_OFFERED]
    advice = (
        "Flags that would read it (in Python, arguments of the same names):"
        + "".join(f"\n  {offer}" for offer in offers)
        if offers
        else "Name its arrays with --direct, --to-panel and --from-panel, each as NAME:AXES. "
        "Give a cascaded channel with --cascaded. If the arrays are in several files, name all."
    )
    return InputError(f"{cause}.\nThe file holds {holds}.\n{advice}")


def _guesses(listing: Mapping[str, Variable]) -> list[str]:
    """The likeliest first: with a direct link, of large arrays, and with N >= A >= K."""
    arrays = {n: v.shape for n, v in listing.items() if v.read and math.prod(v.shape) > 1}
    largest = sorted(arrays, key=lambda name: -math.prod(arrays[name]))[:_MOST_TRIED]
    ranked = []
    for roles in (list(AXES), list(AXES)[1:]):
        for chosen in itertools.permutations(largest, len(roles)):
            names = dict(zip(roles, chosen, strict=True))
            for layout in other_layouts({role: arrays[n] for role, n in names.items()}, {}):
                users, antennas, elements = (layout.sizes.get(axis, 1) for axis in "KAN")
                unusual = (users > antennas) + (antennas > elements) + (users > elements)
                entries = sum(math.prod(arrays[name]) for name in chosen)
                ranked.append((-entries, unusual, _offer(names, layout)))
    return [offer for *_, offer in sorted(ranked)]


def _offer(names: Mapping[str, str], layout: Layout) -> str:
    flags = []
    for role, order in layout.orders.items():
        axes = "".join(axis for axis in order if layout.sizes[axis] != 1)
        flags.append(f"{_flag(role)} {shlex.quote(f'{names[role]}:{axes}')}")
    return f"{' '.join(flags)}  ({layout.counts()})"


def _flag(role: str) -> str:
    return f"--{tidy(role)}"


def _sides(shape: Shape) -> list[int]:
    return sorted(side for side in shape if side != 1)


def _finite(name: str, array: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        array = array.astype(np.complex128)
    bad = ~np.isfinite(array)
    if bad.any():
        place = [int(i) for i in np.unravel_index(bad.argmax(), array.shape)]
        raise InputError(
            f"{name} has NaN or infinity in {bad.sum():,} of its entries, first at {place} "
            "(counting from 0); expected finite numbers, with 0 for a blocked path"
        )
    return array


def _weights(weights: np.ndarray, users: int) -> np.ndarray:
    if weights.size != users or max(weights.shape, default=1) != users:
        raise InputError(
            f"weights is {list(weights.shape)}; expected [K] = [{users}], one for each user and "
            "the same for the whole batch"
        )
    if weights.imag.any() or weights.real.min() < 0 or not 1e-9 <= weights.real.max() <= 1e9:
        raise InputError(
            "weights must be real and not negative, with the largest between 1e-9 and 1e9"
        )
    return weights.real.ravel()
