# From the search's vector to a Spartan model, its prior and its slopes. core/fit/family.py names the parts.
from libc.math cimport INFINITY, M_PI, NAN, atan2, cos, exp, fabs, hypot, isnan, log, log1p, remainder, sin

from kernels cimport CUTOFF, FORM, NUGGET, OWN, SHAPE, Direction

cdef enum:
    LOG_LENGTH = 0, LOG_SHAPE = 1, BAND = 2, STRETCH = 3, SHEAR = 4, VERTICAL = 5, LEVEL = 6, NOISE = 7
    SIZE = 8
    # So many quantities have standard errors, and this one is an angle.
    ESTIMATES = 9, ANGLE = 7

# What a trial's covariance can be derived by.
cdef enum:
    D_NUGGET = 0, D_XX = 1, D_YY = 2, D_XY = 3, D_SHAPE = 4, D_CUTOFF = 5, D_ZZ = 6, D_WW = 7, D_OWN = 8
    DIRECTIONS = 9

cdef Direction EVERY_DIRECTION[DIRECTIONS]
EVERY_DIRECTION[:] = [
    Direction(NUGGET, 0, 0, 0), Direction(FORM, 0, 0, 0), Direction(FORM, 0, 1, 1), Direction(FORM, 0, 0, 1),
    Direction(SHAPE, 0, 0, 0), Direction(CUTOFF, 0, 0, 0), Direction(FORM, 0, 2, 2), Direction(FORM, 0, 3, 3),
    Direction(OWN, 0, 0, 0),
]

# Weak priors that steady small samples. The anisotropy's is separate.
cdef double SHAPE_CENTRE = log(16), SHAPE_WIDTH = 2, LENGTH_WIDTH = 2, VERTICAL_WIDTH = 3
# The anisotropy's prior is Student's t: it shrinks a chance stretch, and lets a real one through.
cdef double ANISOTROPY_WIDTH = 0.11, ANISOTROPY_FREEDOM = 4
# A small sample's likeliest nugget is often exactly 0, and its map overconfident. This power of the
# nugget's share of the variogram leans against that.
cdef double NOISE_POWER = 0.3
# A step shrinks the nugget by at most this factor, or grows it by that and this share of the variogram.
cdef double NOISE_FACTOR = 20, NOISE_GROWTH = 0.3
# The step of the forward differences that take the kernels' derivatives to the search's.
cdef double STEP = 1e-6


cdef struct Trial:
    # A variance of 0 is free.
    double eta1, xi, cutoff, ratio, angle, vertical, nugget, unit_variance, variance, gamma


cdef struct Metric:
    double xx, xy, yy, zz, ww


cdef inline bint held(double value) noexcept nogil:
    return not isnan(value)


cdef class Family:
    """A family's constants. Parameters that are not held are NaN.

    `jitter` is the least nugget without a band limit, and with one.
    """

    cdef int dim, axes
    cdef bint spherical, banded, own, level_free, noise_free
    cdef double step, extent, vertical_unit, xi, eta1, kc, eta0, nugget, noise, ratio, angle, vertical
    cdef double jitter[2]

    def __init__(self, family, free, jitter):
        self.dim, self.axes, self.spherical = family.dim, family.axes, family.spherical
        require(2 <= self.axes <= 4, "axes")
        self.banded, self.own, self.jitter = family.banded, family.own, jitter
        self.level_free, self.noise_free = LEVEL in free, NOISE in free
        self.step, self.extent, self.vertical_unit = family.step, family.extent, family.vertical_unit
        get = family.fixed.get
        self.xi, self.eta1, self.kc = get("xi", NAN), get("eta1", NAN), get("kc", NAN)
        self.eta0, self.nugget, self.noise = get("eta0", NAN), get("nugget", NAN), get("noise", NAN)
        self.ratio, self.angle = get("anisotropy_ratio", NAN), get("anisotropy_angle", NAN)
        self.vertical = get("vertical_ratio", NAN)

    cdef Trial trial(self, const double* theta) noexcept nogil:
        cdef Trial t
        cdef Spectrum spectrum
        cdef double stretch, major, kc = self.kc
        if held(self.ratio):
            # Only the angle can be free, and the first component is twice that angle.
            stretch, t.angle = log(self.ratio) / 2, theta[STRETCH] / 2
        elif held(self.angle):
            stretch, t.angle = fabs(theta[STRETCH]), M_PI / 2 * (theta[STRETCH] < 0)
        else:
            stretch = hypot(theta[STRETCH], theta[SHEAR])
            t.angle = atan2(theta[SHEAR], theta[STRETCH]) / 2
        if held(self.angle):
            t.angle += self.angle * (M_PI / 180)
        major = exp(stretch)
        t.xi = self.xi if held(self.xi) else self.step * exp(theta[LOG_LENGTH]) * major
        t.eta1 = self.eta1 if held(self.eta1) else exp(theta[LOG_SHAPE]) - 2
        if not held(kc):
            kc = exp(theta[BAND]) / (self.step * major) if self.banded else INFINITY
        t.cutoff, t.ratio, t.variance = kc * t.xi, major * major, 0
        prepare(&spectrum, self.dim, t.eta1, t.cutoff)
        t.unit_variance = spectrum.variance
        t.gamma = variogram(&spectrum, self.step * major / t.xi) / spectrum.variance
        t.nugget = theta[NOISE] * t.gamma + self.jitter[kc < INFINITY]
        if held(self.eta0):
            t.variance = self.eta0 * t.unit_variance
        elif self.level_free:
            t.variance = exp(theta[LEVEL]) / t.gamma
        if held(self.nugget) and (t.variance or not self.nugget):
            t.nugget = self.nugget / (t.variance or 1.0)
        elif held(self.nugget):
            t.variance = self.nugget / t.nugget
        if held(self.noise):
            t.nugget = self.noise
        t.vertical = self.vertical
        if not held(self.vertical):
            t.vertical = self.vertical_unit * major * exp(theta[VERTICAL])
        return t

    cdef Metric metric(self, const Trial* t) noexcept nogil:
        """As Metric.of_axes in core/space/geometry.py."""
        cdef double c = cos(t.angle), s = sin(t.angle), east = hypot(c, t.ratio * s)
        return Metric(east / t.xi, c * s * (1 - t.ratio * t.ratio) / east / t.xi, t.ratio / east / t.xi,
                      (east if self.spherical else t.vertical) / t.xi, t.vertical / t.xi)

    cdef void slopes(self, const double* theta, const Trial* t, int position, double* out) noexcept nogil:
        """Write the slopes by one parameter along every direction, and then that of the log variance."""
        cdef double moved[SIZE]
        # A held nugget makes the variance inverse to the noise, so the step must then be small beside it.
        cdef double step = STEP * (theta[position] if position == NOISE and held(self.nugget) else 1)
        cdef int i
        for i in range(SIZE):
            moved[i] = theta[i] + (step if i == position else 0)
        cdef Trial new = self.trial(moved)
        cdef Metric old = self.metric(t), other = self.metric(&new)
        # The new metric, seen from coordinates in which the old one is the identity.
        cdef double xx = other.xx / old.xx, yy = other.yy / old.yy, xy = (other.xy - xx * old.xy) / old.yy
        cdef double growth = new.variance / t.variance - 1 if new.variance and t.variance else 0
        out[D_NUGGET] = new.nugget - t.nugget
        out[D_XX], out[D_YY], out[D_XY] = xx * xx - 1, xy * xy + yy * yy - 1, 2 * xx * xy
        out[D_SHAPE] = (new.eta1 - t.eta1) / (t.eta1 + 2 or 1.0)
        out[D_CUTOFF] = new.cutoff / t.cutoff - 1 if t.cutoff < INFINITY else 0
        out[D_ZZ], out[D_WW] = (other.zz / old.zz) ** 2 - 1, (other.ww / old.ww) ** 2 - 1
        out[D_OWN], out[DIRECTIONS] = -growth / (t.variance or 1.0), growth
        for i in range(DIRECTIONS + 1):
            out[i] /= step

    cdef double penalty(self, const double* theta, double* pull, double* precision) noexcept nogil:
        """Return the log prior, and write its gradient and the diagonal of its precision."""
        cdef double value = 0, spread = ANISOTROPY_FREEDOM * ANISOTROPY_WIDTH ** 2
        cdef double square = theta[STRETCH] ** 2 + theta[SHEAR] ** 2, noise = theta[NOISE]
        cdef int i
        for i in range(SIZE):
            pull[i], precision[i] = -theta[i], 0
        pull[LOG_LENGTH] += log(self.extent / self.step) / 2
        pull[LOG_SHAPE] += SHAPE_CENTRE
        precision[LOG_LENGTH] = 0 if held(self.xi) else 1 / LENGTH_WIDTH ** 2
        precision[LOG_SHAPE] = 0 if held(self.eta1) else 1 / SHAPE_WIDTH ** 2
        precision[VERTICAL] = 1 / VERTICAL_WIDTH ** 2
        for i in range(SIZE):
            value -= precision[i] * pull[i] ** 2 / 2
        if not held(self.ratio):
            value -= (ANISOTROPY_FREEDOM + 2) / 2 * log1p(square / spread)
            precision[STRETCH] = precision[SHEAR] = (ANISOTROPY_FREEDOM + 2) / (spread + square)
        for i in range(SIZE):
            pull[i] *= precision[i]
        if self.noise_free and not held(self.nugget):
            value += NOISE_POWER * log(noise / (1 + noise))
            pull[NOISE] = NOISE_POWER / (noise * (1 + noise))
            precision[NOISE] = pull[NOISE] / noise
        return value

    cdef (double, double) noise_room(self, double noise) noexcept nogil:
        return noise / NOISE_FACTOR - noise, NOISE_FACTOR * noise + (0 if held(self.nugget) else NOISE_GROWTH)

    cdef list directions(self):
        limited = self.kc < INFINITY if held(self.kc) else self.banded
        wanted = (True,) * D_CUTOFF + (limited, self.axes > 2, self.axes > 3, self.own)
        return [d for d in range(DIRECTIONS) if wanted[d]]

    cdef void estimates(self, const double* theta, double variance, double* out) noexcept:
        """Write the quantities that have standard errors, as core/model/parameters.py lists them."""
        cdef Trial t = self.trial(theta)
        out[0], out[1], out[2] = variance / t.unit_variance, t.eta1, t.xi
        out[3], out[4], out[5] = t.cutoff / t.xi if t.cutoff < INFINITY else 0, t.nugget * variance, variance
        out[6], out[ANGLE], out[8] = t.ratio, t.angle * (180 / M_PI), t.vertical if self.dim == 3 else 1

    def estimate_slopes(self, theta, free, double variance, variance_slopes):
        """Return the estimates, and a row of their slopes for each free parameter.

        Slopes are shares of each estimate that is not 0, so that their squares cannot overflow.
        """
        cdef double[SIZE] vector, moved
        cdef double[ESTIMATES] here, there
        cdef double step, change
        cdef Py_ssize_t row, position, i
        slopes = np.empty((len(free), ESTIMATES))
        cdef double[:, ::1] out = slopes
        vector = theta[:SIZE]
        self.estimates(vector, variance, here)
        for row in range(out.shape[0]):
            position = free[row]
            step = STEP * (vector[NOISE] if position == NOISE and held(self.nugget) else 1)
            for i in range(SIZE):
                moved[i] = vector[i] + (step if i == position else 0)
            self.estimates(moved, variance * exp(variance_slopes[row] * step), there)
            for i in range(ESTIMATES):
                change = remainder(there[i] - here[i], 180) if i == ANGLE else there[i] - here[i]
                out[row, i] = change / step / (fabs(here[i]) or 1.0)
        return here, slopes

    def decode(self, theta):
        """Return the fields of a vector's trial."""
        cdef double vector[SIZE]
        vector = theta[:SIZE]
        cdef Trial t = self.trial(vector)
        return (t.eta1, t.xi, t.cutoff, t.ratio, t.angle, t.vertical, t.nugget, t.unit_variance,
                <object> t.variance or None, t.gamma)

    def prior(self, theta):
        """Return the log prior, its gradient and the diagonal of its precision."""
        cdef double[SIZE] vector, pull, precision
        vector = theta[:SIZE]
        value = self.penalty(vector, pull, precision)
        return value, np.array(pull), np.array(precision)
