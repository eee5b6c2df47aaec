"""Fitting and kriging as a scikit-learn estimator."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spartan.core.fit.problem import FEWEST_POINTS
from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError, import_extra, require_choice
from spartan.labelled.verbs.fit import fit
from spartan.labelled.verbs.krige import as_neighbours, krige
from spartan.labelled.verbs.points import points

import_extra("sklearn", "interop", "SpartanRegressor")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

PLANAR, SPHERICAL = ("x", "y", "z"), ("lon", "lat")


class SpartanRegressor(RegressorMixin, BaseEstimator):
    """Kriging with an automatic Spartan fit. The one to three features are the spatial coordinates.

    Parameters
    ----------
    method, nugget, anisotropy, fixed, adapt, bounds, outliers, threads
        As for `spartan.fit`.
    period : float, optional
        The values are angles of this period.
    trend : "linear", optional
        Let the mean depend linearly on the coordinates.
    target_transform : {"log", "box-cox"}, optional
        The `transform` of `spartan.fit`; scikit-learn keeps that name for transformers.
    neighbours : "auto", "all" or int
        As for `spartan.krige`.
    latlon : bool
        The two features are longitude and latitude in degrees, in that order.

    Attributes
    ----------
    model_ : Dataset
        The result of `spartan.fit`.
    data_ : DataArray
        The training data, from which predictions are made.
    """

    def __init__(
        self,
        *,
        method: str = "likelihood",
        nugget: str | float = "auto",
        anisotropy: str | None = "auto",
        trend: str | None = None,
        target_transform: str | None = None,
        fixed: Mapping[str, float] | None = None,
        adapt: bool = True,
        bounds: str | Sequence[float | None] | None = "auto",
        period: float | None = None,
        outliers: str = "warn",
        neighbours: str | int = "auto",
        latlon: bool = False,
        threads: int | None = None,
    ) -> None:
        self.method = method
        self.nugget = nugget
        self.anisotropy = anisotropy
        self.trend = trend
        self.target_transform = target_transform
        self.fixed = fixed
        self.adapt = adapt
        self.bounds = bounds
        self.period = period
        self.outliers = outliers
        self.neighbours = neighbours
        self.latlon = latlon
        self.threads = threads

    def fit(
        self, X: ArrayLike, y: ArrayLike, error: ArrayLike | None = None, censored: ArrayLike | None = None
    ) -> Self:
        """Fit the model to the values `y` at the locations `X`, which has a row for each.

        `error` is each value's own standard deviation, and `censored` marks the values that are upper limits.
        """
        require_choice("trend", self.trend, (None, "linear"))
        as_neighbours(self.neighbours)
        locations, values = self._validated(X, y, y_numeric=True, ensure_min_samples=FEWEST_POINTS)
        data = self._points(locations, np.array(values, dtype=np.float64))
        for name, given in ("error", error), ("censored", censored):
            if given is not None:
                if np.shape(given) not in ((), data.shape):
                    raise InputError(
                        f"{name} needs one entry for each of the {data.size} values, not {np.shape(given)}."
                    )
                data.coords[name] = data.dims, np.full(data.shape, given)
        self.model_ = fit(
            data,
            error=None if error is None else "error",
            method=self.method,
            nugget=self.nugget,
            anisotropy=self.anisotropy,
            trend=self.trend,
            transform=self.target_transform,
            fixed=self.fixed,
            adapt=self.adapt,
            bounds=self.bounds,
            period=self.period,
            outliers=self.outliers,
            threads=self.threads,
        )
        self.data_ = data
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Return the predictions and, if asked, the standard errors of new measurements, nugget included."""
        found = self._kriged(X)
        prediction = found["prediction"].values
        return (prediction, found["standard_error"].values) if return_std else prediction

    def predict_quantiles(self, X: ArrayLike, quantiles: Sequence[float]) -> Floats:
        """Return quantiles of new measurements: a row for each location, and a column for each level."""
        return self._kriged(X, quantiles=quantiles)["quantiles"].values.T

    def predict_exceedance(self, X: ArrayLike, thresholds: Sequence[float]) -> Floats:
        """Return the probability that a new measurement is above each threshold: a row for each location."""
        return self._kriged(X, thresholds=thresholds)["exceedance"].values.T

    def _kriged(self, X: ArrayLike, **wishes: Any) -> xr.Dataset:
        check_is_fitted(self, "model_")
        locations = self._validated(X, reset=False)
        target = self._points(locations, np.zeros(len(locations)))
        return krige(
            self.data_, target, model=self.model_, neighbours=self.neighbours, threads=self.threads, **wishes
        )

    def _validated(self, *arrays: ArrayLike, **rules: Any) -> Any:
        try:
            return validate_data(self, *arrays, dtype=np.float64, copy=True, **rules)
        except ValueError as error:
            raise InputError(str(error)) from error

    def _points(self, locations: Floats, values: Floats) -> xr.DataArray:
        count = locations.shape[1]
        if self.latlon and count != len(SPHERICAL):
            raise InputError(f"latlon=True takes two features, longitude and latitude, but X has {count}.")
        if count > len(PLANAR):
            raise InputError(
                f"SpartanRegressor takes one to three features, the spatial coordinates, but X has {count}. "
                "Select those columns; for covariates, use spartan.fit with trend=."
            )
        columns: dict[str, Any] = dict(zip(SPHERICAL if self.latlon else PLANAR, locations.T, strict=False))
        return points(values, **columns)
