"""`reproduce` writes everything, the same for the same seed, and refuses bad requests at once."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose

from spartan import InputError
from spartan.experiments import reproduce


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, calls = tmp_path_factory.mktemp("paper") / "new" / "folder", []
    return folder, reproduce(folder, samples=2, seed=3, progress=lambda *call: calls.append(call)), calls


def test_figures_tables_and_numbers_are_written(run):
    folder, text, _ = run
    assert sorted(path.suffix for path in folder.iterdir()) == [".csv"] * 6 + [".nc"] + [".png"] * 5 + [
        ".txt"
    ]
    assert (folder / "report.txt").read_text() == text
    assert all(imread(path).std() > 0 for path in folder.glob("*.png"))


def test_numbers_are_finite_and_described(run):
    numbers = xr.load_dataset(run[0] / "paper.nc").drop_vars("table1_printed")
    assert (numbers.sizes["sample"], numbers.sizes["lag"], numbers.sizes["layout"]) == (2, 10, 5)
    for variable in numbers.data_vars.values():
        assert np.isfinite(variable).all()
        assert variable.attrs["long_name"]


def test_table_two_holds_the_first_layout_beside_the_printed_rows(run):
    table = pd.read_csv(run[0] / "table2.csv", index_col=[0, 1]).loc["MARE"]
    numbers = xr.load_dataset(run[0] / "paper.nc")
    for row in "true model", "paper", "paper with nugget", "default":
        assert_allclose(table.loc[row, :"s10"], numbers.mare.sel(layout=1, predictor=row), rtol=1e-5)
    assert table.loc["printed: Spartan", "s8"] == 0.1566


def test_report_explains_the_discrepancies_and_gives_the_papers_ratio(run):
    text = " ".join(run[1].split())
    assert all(phrase in text for phrase in ("(1 - s)^2", "minus sign", "own ratio is 1.136", "seed 3"))


def test_progress_of_each_task_runs_from_nothing_to_its_total(run):
    tasks = pd.DataFrame(run[2], columns=["task", "done", "total"]).groupby("task")
    assert len(tasks) == 3
    for _, calls in tasks:
        assert calls.done.is_monotonic_increasing
        assert (calls.done.iloc[0], calls.done.iloc[-1]) == (0, calls.total.iloc[0])


def test_a_second_run_finds_the_same_and_if_interrupted_leaves_an_earlier_figure(run, tmp_path, monkeypatch):
    def interrupt(figure, path, **_):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    (tmp_path / "spherical.png").write_bytes(b"earlier")
    monkeypatch.setattr(Figure, "savefig", interrupt)
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path, samples=2, seed=3)
    assert (tmp_path / "spherical.png").read_bytes() == b"earlier"
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "paper.nc"), xr.load_dataset(run[0] / "paper.nc"))


@pytest.mark.parametrize("keywords", [{"samples": 1}, {"samples": 2.5}, {"samples": 10**6}, {"seed": -1}])
def test_bad_counts_are_refused_before_anything_is_made(tmp_path, keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        reproduce(tmp_path / "out", **keywords)
    assert not list(tmp_path.iterdir())


def test_a_bad_destination_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "table2.csv").mkdir()
    for folder, message in (tmp_path / "file", "Cannot make"), (tmp_path, "is a directory"):
        with pytest.raises(InputError, match=message):
            reproduce(folder, progress=lambda *_: pytest.fail("The work began."))
