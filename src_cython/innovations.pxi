# Normal scores for the ways in which a fit's innovations may depart from independent standard normal ones.
# core/adapt/screen.py reads them.


def standardised(const double[:, :] innovations, const double[:, ::1] columns, const int32_t[::1] rows,
                 const Py_ssize_t[::1] order, const double[:, :] trend, double variance):
    """Return rows of the standardised errors, their deviations, the predictions and the trend's terms.

    Each row holds the conditionals in `order`, for one replicate after another.
    """
    cdef Py_ssize_t terms = trend.shape[0], replicates = trend.shape[1], n = order.shape[0], i, m, t, at, row
    cdef double miss
    require(terms and columns.shape[1] == terms + replicates == innovations.shape[1] - 1
            and rows.shape[0] == innovations.shape[0] == n, "innovations, columns, rows and trend")
    table = np.empty((2 + terms, replicates * n))
    cdef double[:, ::1] out = table
    for i in range(n):
        require(0 <= order[i] < n and 0 <= rows[order[i]] < columns.shape[0], "order and rows")
        row = rows[order[i]]
        for m in range(replicates):
            at, miss = m * n + i, innovations[order[i], 1 + terms + m]
            for t in range(terms):
                miss -= innovations[order[i], 1 + t] * trend[t, m]
                out[2 + t, at] = columns[row, t]
            out[1, at] = sqrt(innovations[order[i], 0] * variance)
            out[0, at], out[2, at] = miss / out[1, at], columns[row, terms + m] - miss
    return table


cdef double patchiness(const double* errors, Py_ssize_t n, Py_ssize_t run) noexcept:
    """Return the score of the variance of the errors' sizes, summed over runs."""
    cdef double mean = 0, total = 0, squares = 0, runs = 0
    cdef Py_ssize_t i
    if n < 2 * run:
        return 0
    for i in range(n):
        mean += fabs(errors[i]) / n
    for i in range(n):
        total += fabs(errors[i]) - (fabs(errors[i - run]) if i >= run else mean)
        squares += (fabs(errors[i]) - mean) ** 2
        runs += total * total if i >= run else 0
    runs /= (n - run) * (run * squares / n + 1e-100)
    return (runs - 1 + <double> run / n) / sqrt(4.0 * run / (3 * n))


def departures(const double[:, ::1] table, Py_ssize_t run):
    """Return the scores of skew, heavy tails and patchiness, and the largest error; None if all are zero.

    Skew is the score of a quadratic warp, or of errors that grow with a term of the trend if that is larger.
    """
    cdef Py_ssize_t n = table.shape[1], i, row
    require(table.shape[0] >= 3 and n and run > 0, "table")
    cdef const double* errors = &table[0, 0]
    cdef double spread = sqrt(dot(errors, errors, n) / n), mean = 0, z, level, skew, score = 0, weight = 0
    cdef double fourth = 0, largest = 0
    if not spread > 0:
        return None
    for i in range(n):
        mean += table[2, i] / n
    for i in range(n):
        z, level = errors[i] / spread, table[2, i] - mean
        score += 2 * level * (z * z - 1) + table[1, i] * z * (z * z - 3)
        weight += 8 * level * level + 6 * table[1, i] * table[1, i]
        fourth += z * z * z * z
        largest = max(largest, fabs(z))
    skew = fabs(score) / sqrt(weight)
    for row in range(3, table.shape[0]):
        score = 0
        for i in range(n):
            score += table[row, i] * ((errors[i] / spread) ** 2 - 1)
        skew = max(skew, fabs(score) / sqrt(2 * dot(&table[row, 0], &table[row, 0], n) + 1e-100))
    return skew, (fourth / n - 3) * sqrt(n / 24.0), patchiness(errors, n, run), largest
