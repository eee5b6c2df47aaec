"""The public model, which adds to the mathematics what needs xarray or another library."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spartan.core.model.spectrum import Spectrum
from spartan.core.space import lattice
from spartan.core.space.trend import Trend
from spartan.errors import InputError, warn
from spartan.labelled.inputs.coordinates import Names, listing
from spartan.labelled.inputs.given_model import GivenModel
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.numeric import checked


@dataclasses.dataclass(frozen=True, repr=False)
class Model(Spectrum):
    """A Spartan random field: immutable, picklable and validated.

    Its spectral density is η0 ξ^d / (1 + η1 (kξ)² + (kξ)⁴) up to the cutoff kc.

    Parameters
    ----------
    eta0 : float
        The scale coefficient, to which the variance is proportional.
    eta1 : float
        The rigidity: above −2, or any value if kc ξ is small enough. Negative values oscillate.
    xi : float
        The characteristic length along the major axis; in km on the sphere.
    kc : float
        The wavenumber cutoff along that axis. A finite one makes the field infinitely smooth.
    dim : {1, 2, 3}
        The dimension of space; 2 on the sphere.
    nugget : float
        The variance of independent noise in each measurement.
    anisotropy_ratio : float
        The major length over the minor one, at least 1.
    anisotropy_angle : float
        The major axis, in degrees anticlockwise from +x (east); kept in [0, 180).
    vertical_ratio : float
        In three dimensions, the major length over the vertical one.
    centre : (float, float), optional
        On the sphere, the longitude and latitude where the anisotropy is set (default: the data's centre).
    neighbours : int, optional
        The count that `neighbours="auto"` stands for. A fit sets it for a band limit that holds only locally.
    """

    @classmethod
    def from_fit(cls, fit: xr.Dataset) -> "Model":
        """Return the model of a fit that has no ensemble dimensions. Its trend and transform stay behind."""
        given = GivenModel.of(fit)
        if given.ensemble:
            raise InputError(
                f"The fit has a model for each {listing(given.ensemble)}. Select one with .sel or .isel."
            )
        field = given.only_field()
        if (found := field.model) is None:
            raise InputError("The fit is of a constant field, which has no covariance model.")
        if lost := sorted({term.group for term in field.terms} & {"background", "domain"}):
            warn(
                f"A Model leaves out the fit's {listing(lost)}, so its maps and errors are not the fit's. "
                "To predict, pass the fit itself as model=."
            )
        return cls(**dataclasses.asdict(found))

    def energy(self, grid: xr.DataArray | ArrayLike, *, coords: Names = None) -> Any:
        """Return the energy functional H of a field on a regular grid.

        H = V (S0 + η1 ξ² S1 + ξ⁴ S2) / (2 η0 ξ^d), where V is the grid's volume, and the S are the means of
        the squared values, forward differences and Laplacian over the nodes at which each can be formed. The
        values are taken as they are, so subtract their mean first. A plain array has unit spacing and axes
        (z, y, x). Ensemble dimensions give a DataArray, and otherwise the result is a float.
        """
        if not isinstance(grid, xr.DataArray):
            values = checked(grid, "grid")
            if values.ndim != self.dim:
                raise InputError(f"The model has dim={self.dim}, but the grid has {values.ndim} axes.")
            axes = "xyz"[: self.dim][::-1]
            grid = xr.DataArray(
                values, {name: np.arange(n) for name, n in zip(axes, values.shape, strict=True)}, tuple(axes)
            )
        located = Located.data(grid, coords, None, Trend())
        GivenModel.of(self).require_geometry(located)
        dims, sizes = located.layout.sample_dims, located.space().sizes
        places = np.array([v.set_dims(sizes).values.ravel() for v in located.sites("sample").variables])
        nodes = lattice.require_lattice(places, located.layout.spherical, "The energy")

        def one(values: np.ndarray) -> float:
            return lattice.energy(self, nodes.fill(checked(values, "grid").ravel()), nodes.steps)

        whole = grid if grid.chunks is None else grid.chunk(dict.fromkeys(dims, -1))
        result = xr.apply_ufunc(
            one,
            whole,
            input_core_dims=[dims],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[float],
            keep_attrs=False,
        )
        return (
            result.rename("energy").assign_attrs(long_name="energy functional", units="1")
            if result.ndim
            else float(result)
        )

    def to_gstools(self, *, latlon: bool | None = None) -> Any:
        """Return a GSTools `CovModel`. `latlon` means km on the sphere, which a fit there knows itself."""
        from spartan.interop.gstools import to_gstools

        return to_gstools(self, self.centre is not None if latlon is None else latlon)

    def to_pykrige(self, *, latlon: bool | None = None) -> dict[str, Any]:
        """Return keywords for PyKrige's `OrdinaryKriging`, or in three dimensions `OrdinaryKriging3D`."""
        from spartan.interop.pykrige import to_pykrige

        return to_pykrige(self, self.centre is not None if latlon is None else latlon)

    def __repr__(self) -> str:
        always = ("eta0", "eta1", "xi", "kc", "dim", "nugget")
        shown = [
            f for f in dataclasses.fields(self) if f.name in always or getattr(self, f.name) != f.default
        ]
        return f"Model({', '.join(f'{f.name}={_short(getattr(self, f.name))}' for f in shown)})"


def _short(value: Any) -> str:
    return f"({', '.join(map(_short, value))})" if isinstance(value, tuple) else f"{value:.6g}"
