"""The peers, each used as its manual suggests. `fit` returns a function from targets to (mean, deviation)."""

from collections.abc import Callable

import numpy as np

Predict = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

FIT_NEIGHBOURS, KRIGING_NEIGHBOURS = 20, 32
# Up to this many points, GPBoost needs no approximation and PyKrige no moving window.
EXACT_POINTS = 1000


def gpboost(
    where: np.ndarray, values: np.ndarray, linear: bool = False, timed: bool = False, vecchia: bool = False
) -> Predict:
    """An exponential covariance by likelihood, with Vecchia's approximation if asked, or on large data.

    If `timed`, the first column is time, with a range of its own.
    """
    import gpboost as gpb

    def design(at: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(at)), *((at - where.mean(axis=0)).T if linear else ())])

    large = vecchia or len(values) > EXACT_POINTS
    options = {"gp_approx": "vecchia", "num_neighbors": FIT_NEIGHBOURS} if large else {}
    options |= (
        {"cov_function": "matern_space_time", "cov_fct_shape": 0.5}
        if timed
        else {"cov_function": "exponential"}
    )
    model = gpb.GPModel(gp_coords=where, likelihood="gaussian", **options)
    model.fit(values, X=design(where))
    if large:
        model.set_prediction_data(num_neighbors_pred=KRIGING_NEIGHBOURS)

    def predict(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = model.predict(gp_coords_pred=at, X_pred=design(at), predict_var=True)
        return result["mu"], np.sqrt(result["var"])

    return predict


def gstools(where: np.ndarray, values: np.ndarray) -> Predict:
    """An exponential model with a nugget, fitted to the binned variogram; global ordinary kriging."""
    import gstools as gs

    model = gs.Exponential(dim=where.shape[1])
    model.fit_variogram(*gs.vario_estimate(where.T, values), nugget=True, max_eval=100_000)

    def predict(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = gs.krige.Ordinary(model, where.T, values)(at.T, chunk_size=10_000)
        return mean, np.sqrt(np.maximum(variance, 0))

    return predict


def pykrige(where: np.ndarray, values: np.ndarray) -> Predict:
    """Its own exponential variogram fit; its compiled moving window on large data."""
    from pykrige import OrdinaryKriging

    model = OrdinaryKriging(*where.T, values, variogram_model="exponential", nlags=15, weight=True)
    window = {"backend": "C", "n_closest_points": KRIGING_NEIGHBOURS} if len(values) > EXACT_POINTS else {}

    def predict(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = map(np.asarray, model.execute("points", *at.T.copy(), **window))
        return mean, np.sqrt(np.maximum(variance, 0))

    return predict


PEERS: dict[str, Callable[[np.ndarray, np.ndarray], Predict]] = {
    "GPBoost": gpboost,
    "GSTools": gstools,
    "PyKrige": pykrige,
}
