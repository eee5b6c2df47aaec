"""Every example in the README and the manual runs, and the reference pages are whole."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spartan
from spartan.cli import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.fixture
def folder_with_examples(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 150))
    zinc = np.exp(5 + np.sin(x / 150) * np.cos(y / 200) + rng.normal(0, 0.15, 150))
    pd.DataFrame({"x": x, "y": y, "zinc": zinc}).to_csv(tmp_path / "samples.csv", index=False)
    grid = xr.Dataset(coords={"time": np.arange(3), "lat": np.arange(30.0, 50), "lon": np.arange(25.0)})
    field = grid.time + np.sin(grid.lat / 4) * np.cos(grid.lon / 5) + rng.normal(0, 0.1, (3, 20, 25))
    field.where(rng.random(field.shape) > 0.2).rename("sst").to_netcdf(tmp_path / "gappy.nc")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def exit_code(arguments):
    try:
        return main(arguments) or 0
    except SystemExit as stop:
        return stop.code or 0


@pytest.mark.usefixtures("folder_with_examples")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run(page):
    namespace, ran = {"__name__": "__main__"}, 0
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
            ran += 1
        for line in re.findall(r"^\$ spartan (.*)", text, re.MULTILINE):
            assert exit_code(shlex.split(line, comments=True)) == 0, line
            ran += 1
    assert ran


def words_of(page):
    return set(re.findall(r"[\w-]+", (ROOT / "docs" / page).read_text("utf-8")))


def test_the_api_page_has_every_public_name():
    listed = set(re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE))
    modules = spartan, spartan.io, spartan.plot, spartan.datasets
    assert not {name for module in modules for name in module.__all__} - listed
    assert not set(spartan.plot.__all__) - words_of("plots.md")


def test_the_command_page_has_every_option(capsys):
    exit_code(["--help"])
    subcommands = re.findall(r"^  (\w+)  ", capsys.readouterr().out, re.MULTILINE)
    for name in subcommands:
        exit_code([name, "--help"])
    options = re.findall(r"^  (?:-\w, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert "--bounds" in options
    assert not {*subcommands, *options} - words_of("command.md")
