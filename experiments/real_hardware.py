"""What does a panel add in the example office: ideal, as measured, or as a metal plate?"""

import warnings
from pathlib import Path
from typing import Any

import tyro
from matplotlib.figure import Figure

import risjax as rj

PLAN = Path(__file__).parents[1] / "examples" / "office.dxf"
ANTENNAS: dict[str, dict[str, Any]] = {"isotropic": {}, "ceiling": {"pattern": "tr38901"}}
MEASURED = [[-0.7, 0], [-11.5, 180]]  # the states of RUB-DCS/RIS-S21-Measurement-Dataset's RIS
PANELS: dict[str, dict[str, Any]] = {
    "ideal": {},
    "measured": {"panel_states": MEASURED},
    "measured-60": {"panel_states": MEASURED, "panel_max_scan_deg": 60},
    "plate": {"panel_kind": "plate"},
}


def main(
    antennas: tuple[str, ...] = tuple(ANTENNAS),
    panels: tuple[str, ...] = tuple(PANELS),
    threshold_db: float = 10.0,
    reflections: int = 4,
    grid: tuple[int, int] = (96, 64),
    step: float = 1.0,
    out: Path = Path("results/real-hardware"),
) -> None:
    """Each panel has 32 x 32 elements or their area, and hangs where it wins the most floor."""
    warnings.simplefilter("ignore", rj.Remark)  # of the materials that the plan does not state
    survey = rj.survey_plan(PLAN, base_station=(7500, 7000), material={"walls": "brick:0.12"})
    scene = rj.import_plan(survey.path, **survey.options).scene
    scene = scene.with_stations([[*scene.base_stations[0].position[:2], 2.6]]).with_radio(
        channel="traced",
        carrier_ghz=28,
        power_dbm=10,
        panel_elements=(32, 32),
        reflections=reflections,
    )
    room, figure = scene.make_room(), Figure(figsize=(6.5, 3.2), layout="constrained")
    pane, search = figure.subplots(), {"threshold_db": threshold_db, "grid": grid, "step": step}
    for i, antenna in enumerate(antennas):
        gains = []
        for panel in panels:
            radio = scene.make_radio().replace(**ANTENNAS[antenna], **PANELS[panel])
            placed = rj.plan_placement(room, 1, radio=radio, **search)
            gains.append(100 * (placed.coverage - placed.direct))
            print(f"{antenna:10} {panel:12} {placed.direct:.1%} -> {placed.coverage:.1%}")
        label = f"{antenna} antenna, {placed.direct:.0%} without a panel"
        bars = pane.bar([j + 0.4 * i - 0.2 for j in range(len(panels))], gains, 0.4, label=label)
        pane.bar_label(bars, fmt="%.1f")
    pane.set_xticks(range(len(panels)), panels)
    pane.set_ylabel(f"Floor won for {threshold_db:g} dB (points)")
    pane.margins(y=0.1)
    pane.legend()
    rj.save_figure(figure, out / "gain.png")


if __name__ == "__main__":
    tyro.cli(main)
