"""A small version of the gravity wave's convergence study."""

import csv
from pathlib import Path

import pytest


@pytest.mark.parametrize("stretch", ["1", "3"])
@pytest.mark.long
def test_the_gravity_wave_converges_at_second_order(stretch, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "jobs")
    import convergence

    options = ["--layers", "8,16", "--truth", "48", "--dt", "6", "--end", "180", "--quiet", "--stretch"]
    convergence.main([*options, stretch, "--out", str(tmp_path)])
    with open(tmp_path / "convergence.csv") as file:
        orders = {row["degree"]: float(row["order"]) for row in csv.DictReader(file) if row["order"]}
    assert orders["0"] > 1.8 and orders["1"] > 1.8
    assert (tmp_path / "convergence.png").stat().st_size > 10_000
