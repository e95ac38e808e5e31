"""The figures and claims, from made-up measurements. `.ci/wheel` runs the whole job."""

import csv
import json

import jax
import numpy as np
import pytest
from plain_geometry import SQUARE

import risjax as rj
from risjax.geometry.padding import pad_room
from risjax.studies import paper

COVERAGE = dict(
    zip((*paper.COVERAGE_METHODS, "no-ris"), (1, 0.99, 0.98, 0.9, 0.97, 0.9, 0.6), strict=True)
)
RATES = dict(zip(paper.RATE_SCHEMES, (10, 9.6, 3, 2), strict=True))


def made_up(rooms, seed, networks, progress):
    def flat(value, points):
        return rj.Estimate(np.full(len(points), float(value)), np.full(len(points), 0.01), rooms)

    room = pad_room(rj.make_room(SQUARE, [[5, 5]], walls=[[[7, 3], [7, 7]]]))
    places = rj.make_panels(room, [[10, 9.9], [10, 0.1]])
    example = jax.device_get(paper.Example(room, places, places, 0.8, 0.9))
    coverage = {method: flat(share, paper.PANEL_COUNTS) for method, share in COVERAGE.items()}
    rates = {
        (m, s): flat(rate, paper.SNR_DB) for m in paper.RATE_METHODS for s, rate in RATES.items()
    }
    kinds = ("circles", "walls")
    return paper.Measurements(
        {(kind, count): coverage for kind in kinds for count in (3, 5)},
        dict.fromkeys(kinds, rates),
        dict.fromkeys(kinds, example),
    )


@pytest.mark.slow
def test_every_figure_stands_beside_its_numbers_and_claims_follow_from_them(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "measure_paper", made_up)
    claims, files = rj.reproduce(tmp_path, rooms=7, seed=5)
    assert sorted(files) == sorted(tmp_path.iterdir())
    for picture in tmp_path.glob("*.png"):
        assert {picture.with_suffix(".pdf"), picture.with_suffix(".csv")} <= set(files)
    assert len(files) == 6 * 3 + 2

    with open(tmp_path / "rate_walls.csv", newline="") as file:
        rows = {(row["curve"], row["snr_db"]): row for row in csv.DictReader(file)}
    assert float(rows["Scan, UL", "10"]["mean"]) == pytest.approx(9.6)
    assert len({curve for curve, _ in rows}) == 10
    record = json.loads((tmp_path / "record.json").read_text())
    assert (record["seed"], record["rooms"], record["device"]["platform"]) == (
        5,
        7,
        jax.default_backend(),
    )
    assert record["versions"]["jax"] == jax.__version__

    assert [(claim.measured, claim.holds) for claim in claims] == [
        ("99.0% of it", True),
        ("10% more", False),
        ("10% more", False),
        ("90.9% of it", False),
        ("98.0% of it", True),
        ("96.0% of it", True),
        ("100.0% of it", True),
        ("1.00 times", False),
        ("3.20 times", True),
        ("4.80 times", True),
    ]
