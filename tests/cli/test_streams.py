"""What goes to stdout and stderr, and how the process starts and stops."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spartan

ROOT = Path(spartan.__file__).parent.parent
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT), "TERM": "xterm"}
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def test_help_has_examples_and_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "spartan", "map", "--help"]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=True)
    assert "spartan map samples.csv -o map.nc" in done.stdout
    assert not re.search(r"\| +(numpy|xarray|dask|pandas|matplotlib|rich)$", done.stderr, re.MULTILINE)


def test_version_names_the_instruction_set(run):
    assert re.fullmatch(r"spartan \d\S+ \(instruction set: \S+\)\n", run("--version").stdout)


def test_every_option_that_a_reader_suggests_exists(run):
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "spartan" / "io").glob("*.py"))
    assert set(re.findall(r"--[a-z]+", sources)) <= set(re.findall(r"--[a-z]+", run("map --help").stdout))


def test_columns_and_rows_left_out_are_reported_on_stderr_unless_quiet(run, samples):
    samples.loc[:2, "zinc"], samples.loc[5, "x"] = -9999, np.nan
    samples.to_csv("samples.csv", index=False, sep=";", decimal=",")
    notes = run("fit samples.csv --missing -9999 --decimal , --separator ; --encoding cp1252").stderr
    assert "zinc at x, y" in notes and "3 rows with no value" in notes and "1 row with a missing" in notes
    assert "\x1b" not in notes
    quiet = run("fit samples.csv --missing -9999 --quiet")
    assert "116 values" in quiet.stdout and not quiet.stderr
    assert "--missing=-9999" in run("fit samples.csv --quiet").stderr


def test_an_empty_slice_gives_one_warning_and_the_picture_shows_another(run, truth):
    truth.where(truth.member > 10).to_netcdf("empty.nc")
    result = run("map empty.nc -o map.nc --plot map.png")
    assert result.stderr.count("Warning") == 1 and "member 20" in result.stderr
    assert "1 no valid values" in result.stdout


def test_names_are_neither_markup_nor_escapes_nor_mathematics(run, truth):
    name = "[red]a[/b] :smile: $\\bad^$ \x1b[2J"
    data = truth[0].rename("a[red]$_$").assign_attrs(units=name, long_name=name)
    data.to_netcdf("odd.nc")
    result = run("map odd.nc -o map.nc --plot map.png")
    assert "[red]a[/b] :smile: $\\bad^$ \\x1b[2J" in result.stdout and "Took a[red]$_$" in result.stderr
    assert "[/b]\\x1b.csv" in run("fit", "[/b]\x1b.csv", code=2).stderr
    assert xr.load_dataset("map.nc").prediction.attrs["units"] == name


def test_an_interrupted_picture_leaves_the_earlier_one_whole(run, samples, folder, monkeypatch):
    def interrupted(figure, path, **keywords):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupted)
    Path("fit.png").write_text("earlier")
    run("fit samples.csv --plot fit.png", code=130)
    assert Path("fit.png").read_text() == "earlier"
    assert sorted(path.name for path in folder.iterdir()) == ["fit.png", "samples.csv"]


DEAF_WRITER = """
import threading, xarray
from spartan.cli import main

def never_ends(result, path, **keywords):
    path.write_text("half")
    while True:
        try:
            print("writing", flush=True)
            threading.Event().wait()
        except KeyboardInterrupt:
            pass

xarray.Dataset.to_netcdf = never_ends
main(["fit", "samples.csv", "-o", "model.nc"])
"""


@posix
def test_ctrl_c_stops_even_work_that_does_not_listen_and_leaves_the_earlier_output(samples, folder):
    Path("model.nc").write_text("earlier")
    # A shell starts background jobs with SIGINT ignored, which the child would inherit.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + DEAF_WRITER
    with subprocess.Popen([sys.executable, "-c", script], env=ENVIRONMENT, stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"writing\n"
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()
    assert Path("model.nc").read_text() == "earlier"
    assert sorted(path.name for path in folder.iterdir()) == ["model.nc", "samples.csv"]


@posix
def test_progress_goes_to_a_terminal_and_stays_out_of_the_json(truth):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "spartan", "fit", "gappy.nc", "--json"]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=theirs) as child:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as screen:
            try:
                while block := screen.read(4096):
                    shown += block
            except OSError:
                pass  # Linux reports a closed terminal as an error.
        printed = child.stdout.read()
    assert b"Fitting" in shown and printed.startswith(b"{") and b"\x1b" not in printed
