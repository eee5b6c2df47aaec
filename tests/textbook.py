"""The mathematics done slowly and plainly, with SciPy alone, for the library to be compared with."""

import itertools

import numpy as np
from scipy import integrate, special
from scipy.spatial.distance import cdist

EARTH_RADIUS = 6371.0


def closed_covariance(r, eta1, dim):
    """C(r) for η0 = ξ = 1 and no cutoff. It loses digits near η1 = 2, except at 2 itself."""
    h = np.maximum(r, 1e-13)
    if eta1 == 2:
        return [(1 + h) * np.exp(-h) / 4, h * special.k1(h) / (4 * np.pi), np.exp(-h) / (8 * np.pi)][dim - 1]
    gap = np.sqrt(abs(eta1**2 - 4))
    if eta1 < 2:
        b1, b2 = np.sqrt(2 - eta1) / 2, np.sqrt(2 + eta1) / 2
        if dim == 1:
            return np.exp(-h * b2) * (np.cos(h * b1) / b2 + np.sin(h * b1) / b1) / 4
        if dim == 2:
            return special.kv(0, h * (b2 - 1j * b1)).imag / (np.pi * gap)
        return np.exp(-h * b2) * np.sin(h * b1) / (2 * np.pi * h * gap)
    w2 = np.sqrt((eta1 + gap) / 2)
    w1 = 1 / w2
    if dim == 1:
        return (np.exp(-h * w1) / w1 - np.exp(-h * w2) / w2) / (2 * gap)
    if dim == 2:
        return (special.k0(h * w1) - special.k0(h * w2)) / (2 * np.pi * gap)
    return -np.exp(-h * w1) * np.expm1(-h * (w2 - w1)) / (4 * np.pi * h * gap)


def _shell(k, r, dim):
    """The inverse Fourier transform's weight of the wavenumbers of length k."""
    if dim == 1:
        return np.cos(k * r) / np.pi
    return k * special.j0(k * r) / (2 * np.pi) if dim == 2 else k**2 * np.sinc(k * r / np.pi) / (2 * np.pi**2)


def integrated_covariance(r, eta1, cutoff, dim):
    """C(r) for η0 = ξ = 1 by adaptive quadrature, on panels that close in on the spectrum's peaks."""
    near = np.geomspace(1e-5, 1, 11)
    waves = np.linspace(0, cutoff, int(cutoff * r / 3) + 2)
    edges = np.unique(np.clip([*near, *(1 - near), *(1 + near), *waves], 0, cutoff))

    def integrand(k):
        return _shell(k, r, dim) / ((k * k - 1) ** 2 + (eta1 + 2) * k * k)

    pieces = (
        integrate.quad(integrand, a, b, epsabs=1e-13, epsrel=1e-10) for a, b in itertools.pairwise(edges)
    )
    return sum(piece[0] for piece in pieces)


def covariance(model, first, second):
    """The field's covariance between rows of Cartesian points. A finite cutoff needs a mild spectrum."""
    h = cdist(isotropic(model, first), isotropic(model, second)) / model.xi
    if np.isinf(model.kc):
        return model.eta0 * closed_covariance(h, model.eta1, model.dim)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    half = model.kc * model.xi / 2
    terms = zip(half * (nodes + 1), half * weights, strict=True)
    return model.eta0 * sum(w * _shell(k, h, model.dim) / (1 + model.eta1 * k**2 + k**4) for k, w in terms)


def isotropic(model, points):
    """Turn the major axis to +x, and stretch the other axes to its length."""
    if points.shape[1] == 1:
        return points
    cos, sin = np.cos(np.radians(model.anisotropy_angle)), np.sin(np.radians(model.anisotropy_angle))
    x, y = points[:, 0], points[:, 1]
    along, across = cos * x + sin * y, model.anisotropy_ratio * (cos * y - sin * x)
    return np.column_stack([along, across, model.vertical_ratio * points[:, 2:]])


def positions(data):
    """A row of Cartesian coordinates for each point; in km from the Earth's centre for `lon` and `lat`."""
    if "lon" not in data.coords:
        return np.column_stack([data[name].values for name in "xyz" if name in data.coords])
    lon, lat = np.radians(data.lon.values), np.radians(data.lat.values)
    return EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def design(data, terms=()):
    """The trend's columns: a constant, then these coordinates."""
    return np.column_stack([np.ones(data.sizes["point"]), *(data[name].values for name in terms)])


def measured_covariance(model, data):
    """The covariance matrix of the measurements, nugget included."""
    return covariance(model, positions(data), positions(data)) + model.nugget * np.eye(data.size)


def conditional(model, data, target, terms=()):
    """The field's mean and covariance matrix at the target, from the system with Lagrange multipliers."""
    drift, there = design(data, terms), positions(target)
    system = np.block([[measured_covariance(model, data), drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
    right = np.vstack([covariance(model, positions(data), there), design(target, terms).T])
    weights = np.linalg.solve(system, right)
    return data.values @ weights[: data.size], covariance(model, there, there) - right.T @ weights


def krige(model, data, target, terms=(), neighbours=None):
    """The field's mean and variance at the target, from all the data or from so many nearest."""
    if neighbours is None:
        mean, spread = conditional(model, data, target, terms)
        return mean, spread.diagonal()
    lags = cdist(isotropic(model, positions(target)), isotropic(model, positions(data)))
    each = [
        krige(model, data[np.argsort(row)[:neighbours]], target[[i]], terms) for i, row in enumerate(lags)
    ]
    return np.hstack(each)


def restricted_likelihood(model, data, terms=()):
    """The log likelihood of the data's contrasts, for orthogonal trend columns of mean square 1."""
    drift = np.linalg.qr(design(data, terms))[0] * np.sqrt(data.size)
    matrix = measured_covariance(model, data)
    precision = np.linalg.inv(matrix)
    gram = drift.T @ precision @ drift
    residual = data.values - drift @ np.linalg.solve(gram, drift.T @ precision @ data.values)
    determinants = np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(gram)[1]
    return -(determinants + residual @ precision @ residual + (data.size - len(gram)) * np.log(2 * np.pi)) / 2
