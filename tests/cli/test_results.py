"""Each subcommand gives the right numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spartan

# For tests in which any model will do.
QUICK = " --fix eta1=2 --fix xi=300 --fix kc=inf --nugget 0.001 --anisotropy none"


def surface(x, y):
    return 100 + 20 * np.sin(x / 150) + 20 * np.cos(y / 150)


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_fit_prints_strict_json_with_constraints_and_held_parameters(run, samples):
    found = strict(run("fit samples.csv --json --fix kc=inf --fix eta1=2 --nugget 0.25 -o model.nc").stdout)
    assert (found["kc"], found["eta1"], found["n"]) == (None, 2, 120)
    assert_allclose(found["nugget"], 0.25)
    assert_allclose(found["S0"], samples.zinc.var(), rtol=0.01)
    assert xr.load_dataset("model.nc").attrs["spartan_format"] == 3


def test_the_papers_fit_has_no_nugget_or_anisotropy(run, samples):
    found = strict(run("fit samples.csv --method constraints --nugget 0 --anisotropy none --json").stdout)
    assert (found["nugget"], found["anisotropy_ratio"]) == (0, 1)


def test_json_of_an_ensemble_has_a_number_for_each_label_unless_pooled(run, truth):
    found = strict(run(f"fit gappy.nc --json --plot parameters.png {QUICK}").stdout)
    assert found["member"] == [10, 20, 30]
    assert found["n"] == xr.load_dataarray("gappy.nc").count(["lat", "lon"]).values.tolist()
    assert strict(run(f"fit gappy.nc --json --pool member {QUICK}").stdout)["n"] == sum(found["n"])


def test_map_recovers_the_surface_on_the_spacing_asked_for(run, samples):
    run("map samples.csv -o map.nc --spacing 50 --quantiles 0.05,0.95 --plot map.png --threads 1")
    found = xr.load_dataset("map.nc")
    assert_allclose(found.x, np.arange(0, 1001, 50))
    assert abs(found.prediction - surface(found.x, found.y)).mean() < 1
    assert_allclose(found.quantiles[1] - found.prediction, 1.644854 * found.standard_error, rtol=1e-5)
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_a_saved_model_names_the_columns_and_brings_its_trend_and_transform(run, samples):
    table = samples.rename(columns={"x": "u", "y": "v"}).assign(height=samples.x**2, lead=1.0)
    table.to_csv("table.csv", index=False)
    table[["u", "v", "height"]][:5].to_csv("wells.csv", index=False, sep=";", decimal=",")
    run("fit table.csv --value zinc --coords u,v --trend height --transform log -o model.nc")
    run("map table.csv --model model.nc --at wells.csv --exact -o out.csv")
    assert_allclose(pd.read_csv("out.csv").prediction, samples.zinc[:5])


def test_gridded_data_are_mapped_on_their_own_grid(run, truth):
    run("map gappy.nc -o map.nc")
    found = xr.load_dataset("map.nc").prediction
    assert found.dims == truth.dims
    assert_allclose(found, truth, atol=0.2)


def test_crs_reaches_a_geotiff(run, samples):
    rasterio = pytest.importorskip("rasterio")
    run("map samples.csv -o map.tif --shape 6,11 --crs EPSG:28992")
    with rasterio.open("map.tif") as file:
        assert (file.crs.to_epsg(), file.shape, file.res) == (28992, (6, 11), (100, 100))


@pytest.mark.parametrize("folds", ["", "--folds 5", "--folds site"])
def test_validate_scores_the_errors_that_it_writes(run, samples, folds):
    samples.assign(site=[f"s{i % 7}" for i in range(120)]).to_csv("samples.csv", index=False)
    found = strict(run(f"validate samples.csv --json -o errors.csv {folds}").stdout)
    errors = pd.read_csv("errors.csv").prediction - samples.zinc
    assert_allclose(found["rmse"], np.sqrt(np.mean(errors**2)))
    assert 0.4 < found["rmse"] < 3


def test_fill_keeps_observed_cells_and_restores_the_others(run, truth):
    gappy = xr.load_dataarray("gappy.nc")
    result = run("fill gappy.nc -o filled.nc --plot filled.png")
    filled = xr.load_dataset("filled.nc").prediction
    assert filled.where(gappy.notnull()).equals(gappy)
    assert_allclose(filled, truth, atol=0.2)
    assert f"Filled {int(gappy.isnull().sum())} of" in result.stdout
    assert "member 10" in result.stderr


@pytest.mark.parametrize("line", ["both.nc --where sea", "gappy.nc --where sea.nc"])
def test_fill_leaves_gaps_outside_the_mask(run, truth, line):
    gappy = xr.load_dataarray("gappy.nc")
    sea = (truth.lon > 7).broadcast_like(truth[0]).drop_vars("member", errors="ignore").rename("sea")
    sea.to_netcdf("sea.nc")
    xr.Dataset({"t": gappy, "sea": sea}).to_netcdf("both.nc")
    run(f"fill {line} -o filled.nc {QUICK}")
    assert (xr.load_dataset("filled.nc").prediction.isnull() == (gappy.isnull() & ~sea)).all()


def test_draws_follow_the_data_unless_unconditional_and_repeat_with_their_seed(run, samples):
    line = "simulate samples.csv --at samples.csv --realisations 4"
    seed = run(f"{line} -o a.nc").stdout.split("seed ")[1].split(":")[0]
    run(f"{line} -o b.nc --seed {seed}")
    run(f"{line} -o free.nc --seed 1 --unconditional --noise")
    first, second, free = (xr.load_dataarray(name).values for name in ("a.nc", "b.nc", "free.nc"))
    assert first.shape == (4, 120) and (first == second).all()
    assert abs(first - samples.zinc.values).mean() < 1 < abs(free - samples.zinc.values).mean() / 5


def test_a_saved_fit_in_place_of_data_gives_the_unconditional_draws(run, samples):
    run("fit samples.csv -o model.nc")
    run("simulate model.nc --at samples.csv -o a.nc --seed 1")
    run("simulate samples.csv --at samples.csv -o b.nc --seed 1 --unconditional")
    assert_allclose(xr.load_dataarray("a.nc"), xr.load_dataarray("b.nc"))


LARGE = [
    "map gappy.nc --shape 9,9",
    "fill gappy.nc",
    "validate gappy.nc",
    "simulate gappy.nc --shape 9,9 -n 3 --seed 1",
    "simulate gappy.nc --shape 9,9 -n 3 --seed 1 --unconditional",
]


@pytest.mark.parametrize("line", LARGE)
def test_a_large_result_reaches_the_writer_lazily_with_the_same_numbers(run, truth, monkeypatch, line):
    line += QUICK
    run(f"{line} -o eager.nc")
    for module in ("job", "mapping", "inference"):
        monkeypatch.setattr(f"spartan.cli.{module}.STREAM_CELLS", 10)
    write, chunks = spartan.io.write, []

    def spy(result, *arguments, **keywords):
        chunks.append(result.chunks)
        write(result, *arguments, **keywords)

    monkeypatch.setattr(spartan.io, "write", spy)
    run(f"{line} -o lazy.nc --threads 2" + " --plot map.png" * line.startswith("map"))
    assert chunks[0]
    xr.testing.assert_allclose(xr.load_dataset("lazy.nc"), xr.load_dataset("eager.nc"), atol=1e-6)


def test_a_cluster_does_the_work_and_gives_the_same_map(run, truth):
    distributed = pytest.importorskip("distributed")
    run(f"map gappy.nc -o here.nc {QUICK}")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        run(f"map gappy.nc -o there.nc {QUICK} --scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    xr.testing.assert_allclose(xr.load_dataset("there.nc"), xr.load_dataset("here.nc"), atol=1e-6)


def test_demo_prints_units_and_scores_and_writes_a_map_and_a_picture(run):
    text = run("demo").stdout
    assert all(word in text for word in ("1,720", " km ", "mm^2", "Cross-validation"))
    found = xr.load_dataset("demo-output/map.nc")
    # Summer is wet in Florida and dry in California.
    wet, dry = (found.prediction.interp(longitude=x, latitude=y) for x, y in ((-82, 28), (-120, 36)))
    assert wet > 450 and dry < 50
    assert found.prediction.sel(longitude=-90, latitude=27, method="nearest").isnull()
    assert Path("demo-output/map.png").stat().st_size > 10_000


def test_paper_passes_its_options_on_and_prints_the_report(run, monkeypatch):
    def reproduce(directory, *, samples, seed, progress):
        return f"{directory.name}\n[bold]{samples} {seed}"

    monkeypatch.setattr(spartan.experiments, "reproduce", reproduce)
    assert run("paper").stdout == "paper-output\n[bold]100 0\n"
    assert run("paper -o a/b --samples 5 --seed 2").stdout == "b\n[bold]5 2\n"
