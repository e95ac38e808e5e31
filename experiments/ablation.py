"""What the ablate_*.py scripts share: paired drops in the paper's rooms, and their output."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

import risjax as rj


@dataclass(frozen=True)
class Ablation:
    """Every curve of a figure is measured on the same drops, one in each room."""

    obstacles: str = "walls"
    """Five "walls" or five "circles"."""
    rooms: int = 1000
    snr_db: float = 10.0
    seed: int = 0
    out: Path = Path("results/ablations")

    def keys(self, purpose: int) -> jax.Array:
        return jax.random.split(jax.random.fold_in(jax.random.key(self.seed), purpose), self.rooms)

    @cached_property
    def all_rooms(self) -> rj.Room:
        return rj.map_rooms(rj.RoomFamily(self.obstacles, 5).draw, self.keys(0))

    def place(self, method: str, count: int) -> rj.Panels:
        example = jax.tree.map(lambda x: x[0], self.all_rooms)
        placer = rj.make_placer(method, example, count, snr_db=self.snr_db)
        return each(Partial(rj.Placer.__call__, placer), self.keys(1), self.all_rooms)

    @cached_property
    def panels(self) -> rj.Panels:
        return self.place("full-search", 2)

    def links(self, radio: rj.Radio, panels: rj.Panels | None = None, *, drop: int = 0) -> rj.Link:
        """With one user for each sub-array."""
        draw = Partial(_draw_link, radio)
        return each(draw, self.keys(2 + drop), self.all_rooms, panels or self.panels)

    def rates(self, links: rj.Link, beams: rj.Beams) -> np.ndarray:
        return each(rj.sum_rate, links.channels, beams, np.full(self.rooms, self.snr_db))

    def schemes(self, links: rj.Link, radio: rj.Radio) -> dict[str, rj.Beams]:
        return {
            "scan": each(Partial(rj.scan_beams, radio=radio), links),
            "coherent": each(Partial(rj.coherent_beams, radio=radio), links),
            "gradient": each(Partial(rj.gradient_beams, radio=radio, snr_db=self.snr_db), links),
        }

    def compare(self, links: rj.Link, schemes: Mapping[str, rj.Beams]) -> dict[str, np.ndarray]:
        return {name: self.rates(links, beams) for name, beams in schemes.items()}

    def save(
        self,
        name: str,
        xlabel: str,
        x: Sequence[float],
        points: Sequence[Mapping[str, np.ndarray]],
        *,
        ylabel: str = "Sum rate (bit/s/Hz)",
    ) -> None:
        """Plot each curve's values [rooms] at each x, and print its paired gain over the first."""
        values = {label: np.array([point[label] for point in points]) for label in points[0]}
        curves = {label: _estimate(rows) for label, rows in values.items()}
        path = self.out / f"{name}_{self.obstacles}"
        figure = rj.plot_curves(
            x, curves, xlabel=xlabel, ylabel=ylabel, title=f"5 {self.obstacles}"
        )
        rj.save_figure(figure, path.with_suffix(".png"))
        rj.save_curves(x, curves, path.with_suffix(".csv"), xlabel=xlabel)

        first = next(iter(values.values()))
        print(f"{ylabel} against {xlabel} {list(x)}")
        for label, rows in values.items():
            gain = _estimate(100 * (rows - first) / first.mean(axis=1, keepdims=True))
            cells = zip(curves[label].mean, gain.mean, gain.ci95, strict=True)
            print(f"{label:32}", *("{:7.3f} ({:+5.1f} ± {:.1f}%)".format(*cell) for cell in cells))


def each(function: Callable, *arguments: Any) -> Any:
    """`function` for every room: its arguments and its result have a leading axis."""
    bound = function if isinstance(function, Partial) else Partial(function)  # compiles once
    return rj.map_rooms(Partial(_apply, bound), arguments)


def _apply(function: Callable, arguments: tuple) -> Any:
    return function(*arguments)


def _draw_link(radio: rj.Radio, key: jax.Array, room: rj.Room, panels: rj.Panels) -> rj.Link:
    user_key, link_key = jax.random.split(key)
    users = rj.random_users(user_key, room, radio.chains)
    return rj.draw_link(link_key, room, panels, users, radio)


def _estimate(rows: np.ndarray) -> rj.Estimate:
    rooms = rows.shape[1]
    return rj.Estimate(rows.mean(axis=1), 1.96 * rows.std(axis=1, ddof=1) / rooms**0.5, rooms)
