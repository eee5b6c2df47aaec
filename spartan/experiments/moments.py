"""Table 1: the kernels' moment ratios and asymptotic biases in the plane."""

import numpy as np
import xarray as xr

from spartan.core.constraints.smoothing import KERNELS, Kernel
from spartan.experiments.ensembles import described

QUANTITIES = ("B12", "B2", "psi1", "B14", "B4", "psi2")
PRINTED = {
    "triangular": (-0.0472, 1 / 5, -0.1056, -0.1170, 1 / 14, -0.2263),
    "quadratic": (-0.0440, 1 / 3, -0.0762, -0.1056, 1 / 6, -0.1653),
    "gaussian": (-0.1138, 1, -0.1138, -0.3030, 2, -0.2548),
    "tricube": (-0.0390, 22 / 91, -0.0793, -0.0959, 22 / 243, 0.1748),
}
# (1 − s)², whose figures the paper prints under the name of 1 − s.
SQUARED_TRIANGULAR = Kernel(1, 2)


def column(kernel: Kernel) -> list[float]:
    """Return a kernel's column of the table, in the order of QUANTITIES."""
    return [
        value
        for order in (2, 4)
        for value in (
            kernel.moment_ratio(1, 2) - kernel.bandwidth_scale(order, 2),
            kernel.moment_ratio(order, 2),
            kernel.bias(order, 2),
        )
    ]


def kernel_moments() -> xr.Dataset:
    """Return the table as computed and as printed."""
    kernels = KERNELS | {"squared triangular": SQUARED_TRIANGULAR}
    computed = [column(kernel) for kernel in kernels.values()]
    printed = [PRINTED.get(name, [np.nan] * len(QUANTITIES)) for name in kernels]
    return xr.Dataset(
        {
            "table1": described("kernel quantity", computed, "moment ratios and asymptotic biases"),
            "table1_printed": described("kernel quantity", printed, "the paper's Table 1"),
        },
        {"kernel": list(kernels), "quantity": list(QUANTITIES)},
    )
