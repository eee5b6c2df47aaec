"""The numbers of the experiments, arranged as tables."""

import pandas as pd
import xarray as xr

# A distance Φ below this counts as a solution of the constraint equations.
SOLVED = 1e-8


def kernel_table(numbers: xr.Dataset) -> pd.DataFrame:
    """Return Table 1, with each printed row under the computed one."""
    both = xr.Dataset({"computed": numbers["table1"], "printed": numbers["table1_printed"]})
    return _frame(both.to_dataarray("source"), ["kernel", "source"], "quantity").dropna()


def covariance_table(numbers: xr.Dataset) -> pd.DataFrame:
    """Return the true correlation and the median fitted one at each lag."""
    median = numbers["fitted_correlation"].median("sample")
    both = xr.Dataset({"true": numbers["true_correlation"], "median fit": median})
    frame = _frame(both.to_dataarray("correlation"), ["field", "correlation"], "lag")
    return frame.rename(columns="{:.2f}".format)


def fit_table(numbers: xr.Dataset) -> pd.DataFrame:
    """Return, for each field, how near the fits came and how they ended."""
    columns = {
        "largest gap": numbers["median_gap"],
        "share solved": (numbers["distance"] < SOLVED).mean("sample"),
        "share eta1 < 0": (numbers["eta1"] < 0).mean("sample"),
        "share flagged": (numbers["fit_status"] != 0).mean("sample"),
    }
    return xr.Dataset(columns).to_dataframe()


def error_table(numbers: xr.Dataset) -> pd.DataFrame:
    """Return Table 2 for the first layout, with the printed rows, which are for the paper's own layout."""
    parts = {}
    for name in "mre", "mare":
        printed = numbers[f"{name}_printed"].to_pandas().rename(index="printed: {}".format)
        parts[name.upper()] = pd.concat([numbers[name].isel(layout=0).to_pandas(), printed])
    frame = pd.concat(parts, names=["error", "predictor"]).rename(columns="s{}".format)
    return frame.assign(mean=frame.mean(axis=1, skipna=False)).rename_axis(columns=None)


def ratio_table(numbers: xr.Dataset) -> pd.DataFrame:
    """Return each predictor's MARE over the true model's, by layout and over all of them."""
    mare = numbers["mare"].mean("validation_point", skipna=False)
    frame = _frame(mare / mare.sel(predictor="true model", drop=True), ["predictor"], "layout")
    frame = frame.rename(columns="layout {}".format).assign(all=numbers["mare_ratio"].values)
    return frame.drop(index="true model")


def bias_table(numbers: xr.Dataset) -> pd.DataFrame:
    """Return the relative bias at each size, its standard error at the largest, and its limit."""
    frame = _frame(numbers["bias"], ["case", "constraint"], "n").rename(columns="n={}".format)
    frame["standard error"] = numbers["bias_standard_error"].isel(n=-1).to_series()
    frame["limit"] = numbers["bias_limit"].to_series()
    return frame


def variance_table(numbers: xr.Dataset) -> pd.DataFrame:
    """Return the variance of each estimator, and of its relative error, at each size."""
    both = xr.Dataset({"absolute": numbers["estimator_variance"], "relative": numbers["relative_variance"]})
    variance = both.to_dataarray("variance").sel(case=["smooth", "rough"])
    return _frame(variance, ["variance", "case", "constraint"], "n").rename(columns="n={}".format)


def _frame(array: xr.DataArray, rows: list[str], columns: str) -> pd.DataFrame:
    table = array.stack(row=rows) if len(rows) > 1 else array
    return pd.DataFrame(table.transpose(..., columns).to_pandas()).rename_axis(columns=None)
