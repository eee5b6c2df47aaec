import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from spartan.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run():
    """Run a command line in this process, and require its exit code."""

    def invoke(line, *more, code=0):
        result = CliRunner().invoke(main, [*line.split(), *more], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def samples(folder):
    """samples.csv: a known surface with a little noise, on 1,000 x 500."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, 120), rng.uniform(0, 500, 120)
    x[:2], y[:2] = (0, 1000), (0, 500)
    zinc = 100 + 20 * np.sin(x / 150) + 20 * np.cos(y / 150) + rng.normal(0, 0.5, 120)
    table = pd.DataFrame({"x": x, "y": y, "zinc": zinc})
    table.to_csv("samples.csv", index=False)
    return table


@pytest.fixture
def truth(folder):
    """gappy.nc: three members on a grid with a fifth of the cells missing. The whole field is returned."""
    rng = np.random.default_rng(1)
    lat, lon = np.linspace(50, 40, 12), np.linspace(0, 15, 16)
    waves = [np.sin(lon / 3 + phase) + np.cos(lat[:, None] / 3) for phase in range(3)]
    whole = xr.DataArray(
        np.array(waves) + rng.normal(0, 0.01, (3, 12, 16)),
        {"member": [10, 20, 30], "lat": lat, "lon": lon},
        name="t",
        attrs={"units": "K"},
    )
    whole.where(rng.random(whole.shape) > 0.2).to_netcdf("gappy.nc")
    return whole
