"""Bad input gets a message and exit code 2, before any long work."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr

import spartan


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit samples.csv --value lead", "zinc"),
        ("fit samples.csv --fix eta1", "eta1=2"),
        ("fit samples.csv -o model.tif", "GeoTIFF"),
        ("map samples.csv -o map.xyz", ".nc, .zarr"),
        ("map samples.csv -o absent/map.nc", "does not exist"),
        ("map samples.csv -o map.nc --plot map.doc", ".png"),
        ("map samples.csv -o map.nc --plot absent/map.png", "does not exist"),
        ("map samples.csv -o samples.csv", "overwrite the input"),
        ("map samples.csv -o gappy.nc --at gappy.nc", "overwrite the input"),
        ("map samples.csv -o gappy.nc --model gappy.nc", "overwrite the input"),
        ("fill samples.csv -o gappy.nc --where gappy.nc", "overwrite the input"),
        ("map samples.csv -o map.nc --model gappy.nc", "not a saved fit"),
        ("map samples.csv -o map.nc --at gappy.nc", "lon"),
        ("map samples.csv -o map.nc --spacing 0.001", "in that unit?"),
        ("map samples.csv -o map.nc --spacing 0.05", "in that unit?"),
        ("map gappy.nc -o map.nc --spacing 5000", "degrees"),
        ("map samples.csv -o map.nc --spacing nan", "positive"),
        ("map samples.csv -o map.nc --spacing 10 --shape 5", "only one"),
        ("map samples.csv -o map.nc --quantiles 5,95", "between 0 and 1"),
        ("map samples.csv -o map.nc --neighbours 0", "at least 1"),
        ("map samples.csv -o map.nc --reach nan", "positive"),
        ("fill samples.csv -o map.tif", "GeoTIFF"),
        ("validate samples.csv --folds 1", "at least 2"),
        ("simulate samples.csv -o draws.nc --realisations 0", "--realisations"),
        ("demo -o samples.csv", "Cannot make the directory"),
    ],
)
def test_a_bad_request_is_refused_before_the_fit(run, samples, truth, folder, monkeypatch, line, words):
    monkeypatch.setitem(vars(spartan), "fit", lambda *_, **__: pytest.fail("The fit was started."))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(line, code=2)
    assert words in result.stderr and not result.stdout
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_output_larger_than_the_free_disk_is_refused(run, samples, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**9))
    assert "8.0 GB" in run("simulate samples.csv -o draws.nc --shape 1000 -n 1000", code=2).stderr


def test_a_switch_beside_a_saved_model_is_named_as_it_was_typed(run, samples):
    run("fit samples.csv -o model.nc")
    assert "--no-adapt" in run("map samples.csv --model model.nc --no-adapt -o map.nc", code=2).stderr


def test_a_drift_needs_a_target_that_has_it(run, samples):
    samples.assign(height=samples.x**2).to_csv("samples.csv", index=False)
    assert "--at" in run("map samples.csv -o map.nc --trend height", code=2).stderr


def test_a_saved_model_refuses_options_that_would_change_it(run, samples):
    run("fit samples.csv --transform log -o model.nc")
    run("validate samples.csv --model model.nc --transform log")
    assert "--nugget" in run("validate samples.csv --model model.nc --nugget 0", code=2).stderr
    assert "--at" in run("simulate model.nc -o draws.nc", code=2).stderr


def test_too_few_points_are_named(run):
    Path("few.csv").write_text("x,y,v\n0,0,1\n1,1,2\n")
    assert "Too few points" in run("fit few.csv", code=2).stderr


def test_an_ensemble_with_no_usable_slice_is_an_error(run, truth):
    (-abs(xr.load_dataarray("gappy.nc"))).to_netcdf("negative.nc")
    assert "not positive" in run("map negative.nc -o map.nc --transform log", code=2).stderr


def test_a_scheduler_that_does_not_answer_is_named(run, samples, monkeypatch):
    distributed = pytest.importorskip("distributed")

    def refuse(address, timeout):
        raise OSError("timed out")

    monkeypatch.setattr(distributed, "Client", refuse)
    assert "scheduler at nowhere" in run("fit samples.csv --scheduler nowhere", code=2).stderr
