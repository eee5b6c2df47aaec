"""The four smoothing kernels, with their moment ratios and asymptotic biases.

For a kernel K, m(j) = ∫ s^(j−1) K(s) ds, and the paper's ratios are B_p = m(d + p) / m(d).
"""

import functools
import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Kernel:
    """K(s) = (1 − s^p)^q on [0, 1]; with q = 0, the Gaussian exp(−s²)."""

    p: int
    q: int
    support: float = 1.0
    """The pair sums stop here."""

    def moment(self, j: int) -> float:
        """Return m(j), the integral of s^(j − 1) K(s)."""
        share = math.gamma(self.q + 1) / math.gamma(j / self.p + self.q + 1) if self.q else 1
        return math.gamma(j / self.p) * share / self.p

    def moment_ratio(self, order: int, dim: int) -> float:
        """Return B_p = m(d + p) / m(d)."""
        return self.moment(dim + order) / self.moment(dim)

    @functools.cache  # noqa: B019
    def bandwidth_scale(self, order: int, dim: int) -> float:
        """Return B_p^(1/p), the step over the asymptotic bandwidth: p is 2 for h1 and 4 for h2."""
        return self.moment_ratio(order, dim) ** (1 / order)

    def bias(self, order: int, dim: int) -> float:
        """Return the relative bias on a rough field, (B1 − B_p^(1/p)) / B_p^(1/p): ψ1 for 2, ψ2 for 4."""
        return self.moment_ratio(1, dim) / self.bandwidth_scale(order, dim) - 1


# In the order of the compiled pair sums. Beyond 4.6 the Gaussian holds under 1e-6 of its fourth moment.
KERNELS = {
    "triangular": Kernel(1, 1),
    "quadratic": Kernel(2, 1),
    "gaussian": Kernel(2, 0, support=4.6),
    "tricube": Kernel(3, 3),
}
