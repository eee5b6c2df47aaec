"""GSTools and PyKrige krige with an exported model as this package does."""

import pickle
import subprocess
import sys

import gstools
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pykrige import OrdinaryKriging, OrdinaryKriging3D
from scipy import special
from scipy.integrate import quad

import spartan
from spartan import InputError, Model

PLANAR = {
    "line": Model(eta0=3, eta1=0.5, xi=0.7, dim=1, nugget=0.05),
    "no nugget": Model(eta0=20, eta1=30, xi=0.8),
    "anisotropic": Model(eta0=9, eta1=-1, xi=1.5, nugget=0.2, anisotropy_ratio=3, anisotropy_angle=125),
    "band-limited": Model(eta0=9, eta1=1, xi=1.2, kc=2.5, nugget=0.01),
    "below minus two": Model(eta0=9, eta1=-3, xi=0.5, kc=1, nugget=0.1),
    "volume": Model(
        eta0=30, eta1=4, xi=3, dim=3, nugget=0.1, anisotropy_ratio=2, anisotropy_angle=35, vertical_ratio=5
    ),
}
GLOBE = Model(eta0=15, eta1=5, xi=1500, nugget=0.1)
SPHERICAL = {"globe": [(-180, 180), (-89, 89)], "date line": [(150, 210), (40, 80)]}


def by_gstools(model, places, values, targets, latlon):
    order = slice(None, None, -1 if latlon else 1)
    return gstools.krige.Ordinary(model.to_gstools(latlon=latlon), places[order], values)(targets[order])


def by_pykrige(model, places, values, targets, latlon):
    if model.dim == 1:
        places, targets = [places[0], 0 * places[0]], [targets[0], 0 * targets[0]]
    kriging = OrdinaryKriging3D if model.dim == 3 else OrdinaryKriging
    return kriging(*places, values, **model.to_pykrige(latlon=latlon)).execute("points", *targets)


def assert_same_kriging(library, model, box, names, repeat=False, tolerance=1e-7):
    rng = np.random.default_rng(1)
    places, targets = (np.array([rng.uniform(*side, n) for side in box]) for n in (40, 15))
    targets[:, 0] = places[:, 0]
    if repeat:
        places[:, 1] = places[:, 0]
    values = 5 + np.sin(places.sum(axis=0) / 3)
    values[1] += repeat
    data = spartan.points(values, **dict(zip(names, places, strict=False)))
    target = spartan.points(np.zeros(15), **dict(zip(names, targets, strict=False)))
    here = spartan.krige(data, target, model=model)
    mean, variance = library(model, places, values, targets, "lon" in names)
    assert_allclose(mean, here.prediction, atol=tolerance, rtol=0)
    assert_allclose(variance, here.standard_error**2, atol=tolerance, rtol=0)


@pytest.mark.parametrize("library", [by_gstools, by_pykrige])
class TestKriging:
    @pytest.mark.parametrize("name", PLANAR)
    def test_is_the_same_in_flat_space(self, library, name):
        assert_same_kriging(library, PLANAR[name], [(0, 10)] * PLANAR[name].dim, "xyz")

    @pytest.mark.parametrize("name", SPHERICAL)
    def test_is_the_same_on_the_sphere(self, library, name):
        assert_same_kriging(library, GLOBE, SPHERICAL[name], ("lon", "lat"))

    def test_is_the_same_with_two_measurements_at_one_place(self, library):
        assert_same_kriging(library, PLANAR["anisotropic"], [(0, 10)] * 2, "xy", repeat=True)

    def test_is_close_for_a_band_limit_without_a_nugget(self, library):
        model = Model(eta0=9, eta1=1, xi=1.2, kc=0.7)
        assert_same_kriging(library, model, [(0, 10)] * 2, "xy", tolerance=1e-3)


@pytest.mark.parametrize("export", [Model.to_gstools, Model.to_pykrige])
class TestRefusal:
    def test_of_anisotropy_on_the_sphere(self, export):
        with pytest.raises(InputError, match="anisotropy=None"):
            export(Model(anisotropy_ratio=2, centre=(10, 50)))

    def test_of_three_dimensions_on_the_sphere(self, export):
        with pytest.raises(InputError, match="dim=3"):
            export(Model(dim=3), latlon=True)


def test_a_fit_on_the_sphere_is_exported_as_such():
    lon, lat = np.random.default_rng(2).uniform(0, 30, (2, 60))
    fit = spartan.fit(spartan.points(np.sin(lon / 5) + np.cos(lat / 7), lon=lon, lat=lat), anisotropy=None)
    model = Model.from_fit(fit)
    assert model.to_gstools().latlon
    assert model.to_pykrige()["coordinates_type"] == "geographic"


def test_gstools_sees_the_exponential_model_in_three_dimensions():
    ours = Model(eta0=16 * np.pi, eta1=2, xi=1.7, dim=3, nugget=0.3).to_gstools()
    theirs = gstools.Exponential(dim=3, var=2, len_scale=1.7, nugget=0.3)
    grid = np.linspace(0, 6, 13)
    assert_allclose(ours.variogram(grid), theirs.variogram(grid))
    assert_allclose(ours.spectrum(grid), theirs.spectrum(grid))


@pytest.mark.parametrize("name", ["line", "anisotropic", "band-limited", "volume"])
def test_the_radial_spectrum_in_gstools_is_a_probability_density(name):
    density = PLANAR[name].to_gstools().spectral_rad_pdf
    assert quad(lambda k: density([k])[0], 0, PLANAR[name].kc)[0] == pytest.approx(1, abs=1e-3)


def test_exports_survive_pickling():
    model, lags = PLANAR["band-limited"], np.array([0.5, 2.0])
    assert_allclose(pickle.loads(pickle.dumps(model.to_gstools())).variogram(lags), model.variogram(lags))
    keywords = pickle.loads(pickle.dumps(model.to_pykrige()))
    found = keywords["variogram_function"](keywords["variogram_parameters"], lags)
    assert_allclose(found, model.variogram(lags))


def test_a_missing_library_is_named_with_its_extra():
    script = """
import sys
sys.modules.update(gstools=None, sklearn=None)
import spartan
for use in (spartan.Model().to_gstools, lambda: spartan.SpartanRegressor):
    try:
        use()
    except spartan.InputError as error:
        print(error)
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert printed.stdout.count('pip install "spartan-fields[interop]"') == 2


@pytest.mark.parametrize(("dim", "latlon"), [(1, False), (2, False), (3, False), (2, True)])
@pytest.mark.parametrize(("eta1", "kc"), [(2, np.inf), (1e4, np.inf), (0, 0.3), (2, 0.03), (-1.99, np.inf)])
def test_wavenumbers_that_gstools_draws_add_up_to_the_correlation(dim, latlon, eta1, kc):
    model = spartan.Model(eta1=eta1, xi=10, kc=kc, dim=dim)
    exported, levels = model.to_gstools(latlon=latlon), (np.arange(20_000) + 0.5) / 20_000
    if latlon and eta1 < -1:
        with pytest.raises(spartan.InputError, match="three dimensions"):
            gstools.SRF(exported)
        return
    lags = np.array([0.3, 2, 10, 30, 100])
    phases = np.outer(lags, exported.spectral_rad_ppf(levels))
    wave = {1: np.cos, 2: special.j0, 3: lambda t: np.sinc(t / np.pi)}[exported.dim]
    np.testing.assert_allclose(wave(phases).mean(axis=1), model.correlation(lags), atol=5e-3)


def test_gstools_draws_a_band_limited_field_on_the_sphere():
    model, rng = spartan.Model(xi=100, kc=0.003, centre=(0, 0)), np.random.default_rng(0)
    lat, lon = rng.uniform(-70, 70, 1500), rng.uniform(0, 360, 1500)
    south, north = gstools.SRF(model.to_gstools(), seed=0)([[*lat, *lat + 1], [*lon, *lon]]).reshape(2, -1)
    assert np.mean((north - south) ** 2) / 2 == pytest.approx(model.variogram(111.2), rel=0.2)
