"""The compiled loops of the projection. They need numba, so they are imported on first use."""

import numpy as np

from .._compiled import Array, compiled

# A delay is found once its next step would be under this share of its standard deviation.
_SETTLED_SD = 1e-3


@compiled
def _highest(values: Array) -> int:
    """As `argmax`, which is several times slower because it looks for NaN."""
    best, top = 0, values[0]
    for index in range(values.size):
        if values[index] > top:
            best, top = index, values[index]
    return best


@compiled
def _correlate(record: Array, template: Array, basis: Array, parts: Array, result: Array) -> None:
    """The scalar product with the template at each delay. `parts` is scratch space.

    The basis spans a quarter of the period. The rest follows from how the cosines and sines of the
    odd and of the even harmonics change their signs.
    """
    parts[:] = 0
    for h in range(record.size):
        if template[h] == 0:
            continue  # pickup has few harmonics
        product = record[h] * template[h].conjugate()
        real, imaginary, parity = product.real, product.imag, h % 2
        for point in range(basis.shape[2]):
            parts[parity, 0, point] += real * basis[h, 0, point]
            parts[parity, 1, point] += imaginary * basis[h, 1, point]
    quarter = basis.shape[2]
    for point in range(quarter):
        odd_cos, odd_sin = parts[0, 0, point], parts[0, 1, point]
        even_cos, even_sin = parts[1, 0, point], parts[1, 1, point]
        result[point] = (even_cos + even_sin) + (odd_cos + odd_sin)
        result[2 * quarter - 1 - point] = (even_cos - even_sin) - (odd_cos - odd_sin)
        result[2 * quarter + point] = (even_cos + even_sin) - (odd_cos + odd_sin)
        result[4 * quarter - 1 - point] = (even_cos - even_sin) + (odd_cos - odd_sin)


@compiled
def fit_level_and_delay(
    records: Array, pulse: Array, pickup: Array, basis: Array, aligned: Array
) -> Array:
    """Fit each record, and return four rows: level, its SD, χ², and the curvature of χ²/2 in delay.

    `aligned` is filled with the records, each with its delay taken out.
    """
    count, points, parts = pulse.size, 4 * basis.shape[2], np.empty((2, 2, basis.shape[2]))
    # The pickup's scalar products with the pulse, and with the pulse's derivative in delay.
    overlap_with_pickup = coupling = 0.0
    for h in range(count):
        overlap = pulse[h].conjugate() * pickup[h]
        overlap_with_pickup, coupling = (
            overlap_with_pickup + overlap.real,
            coupling + (h + 1) * overlap.imag,
        )
    has_pickup, grid_step = (pickup != 0).any(), 2 * np.pi / points
    correlation, pickup_correlation, found = (
        np.empty(points),
        np.empty(points),
        np.empty((4, len(records))),
    )
    for r in range(len(records)):
        _correlate(records[r], pulse, basis, parts, correlation)
        if has_pickup:
            _correlate(records[r], pickup, basis, parts, pickup_correlation)
            # The log-likelihood at each delay, with the best level that is not negative.
            for point in range(points):
                correlation[point] = (
                    max(correlation[point] - overlap_with_pickup, 0.0) ** 2 / 2
                    + pickup_correlation[point]
                )
        phase = grid_step * (_highest(correlation) + 0.5)
        # Newton's method, from the best delay of the grid.
        for _ in range(4):
            step, phasor = complex(np.cos(phase), -np.sin(phase)), 1 + 0j
            level = -overlap_with_pickup
            for h in range(count):
                phasor *= step
                aligned[r, h] = records[r, h] * phasor
                level += (aligned[r, h] * pulse[h].conjugate()).real
            slope = curvature = pulse_curvature = chi_squared = 0.0
            for h in range(count):
                model = level * pulse[h] + pickup[h]
                product, residual = aligned[r, h] * model.conjugate(), aligned[r, h] - model
                slope += (h + 1) * product.imag
                curvature += (h + 1) ** 2 * product.real
                pulse_curvature += (h + 1) ** 2 * (aligned[r, h] * pulse[h].conjugate()).real
                chi_squared += residual.real**2 + residual.imag**2
            curvature = max(curvature, 1e-9)
            change = slope / max(curvature - coupling**2, curvature / 4)
            if change**2 * curvature < _SETTLED_SD**2:
                break
            phase += min(max(change, -grid_step), grid_step)
        # The fitted delay takes up a little noise, which would read as signal.
        found[0, r] = level - pulse_curvature / (2 * curvature)
        found[1, r] = 1 / np.sqrt(max(1 - coupling**2 / curvature, 0.25))
        found[2, r], found[3, r] = chi_squared, curvature
    return found


@compiled
def _distances(phases: Array, pickup: Array, intercept: Array, pulse: Array) -> tuple[Array, Array]:
    """For each delay, how far the pickup is from `intercept`: across the pulse, and along it.

    The first is a square, and also leaves out what looks like a later pulse.
    """
    distance, overlap = np.empty(phases.size), np.empty(phases.size)
    for point in range(phases.size):
        step, phasor = np.exp(1j * phases[point]), 1 + 0j
        whole = along = across = steepness = 0.0
        for h in range(pulse.size):
            phasor *= step
            apart = pickup[h] * phasor - intercept[h]
            product = apart * pulse[h].conjugate()
            whole += apart.real**2 + apart.imag**2
            along += product.real
            across += (h + 1) * product.imag
            steepness += (h + 1) ** 2 * (pulse[h].real ** 2 + pulse[h].imag ** 2)
        distance[point], overlap[point] = whole - along**2 - across**2 / steepness, along
    return distance, overlap


@compiled
def place_pickup(
    pickup: Array, intercept: Array, pulse: Array, variance: float
) -> tuple[float, float]:
    """The delay that brings the pickup nearest to an intercept of this variance.

    Dim light of one strength leaves it open, so the second value is what it adds to a level's
    variance.
    """
    coarse, fine = np.linspace(-np.pi, np.pi, 49)[:-1], np.linspace(-np.pi / 24, np.pi / 24, 41)
    near = coarse[_highest(-_distances(coarse, pickup, intercept, pulse)[0])] + fine
    distance, overlap = _distances(near, pickup, intercept, pulse)
    best = _highest(-distance)
    phase, placed = near[best], overlap[best]
    distance, overlap = _distances(coarse + phase, pickup, intercept, pulse)
    least, total, spread = distance.min(), 0.0, 0.0
    for point in range(coarse.size):
        likelihood = np.exp((least - distance[point]) / (2 * variance))
        total += likelihood
        spread += likelihood * (overlap[point] - placed) ** 2
    return phase, spread / total


@compiled
def log_likelihoods(
    records: Array, pulse: Array, pickup: Array, basis: Array, levels: Array
) -> Array:
    """The log-likelihood of each of the evenly spaced `levels`, averaged over the delay."""
    points, parts = 4 * basis.shape[2], np.empty((2, 2, basis.shape[2]))
    overlap_with_pickup = 0.0
    for h in range(pulse.size):
        overlap_with_pickup += (pulse[h].conjugate() * pickup[h]).real
    weight, step = np.empty(points), np.empty(points)
    table = np.empty((len(records), levels.size))
    for r in range(len(records)):
        _correlate(records[r], pulse, basis, parts, step)
        _correlate(records[r], pickup, basis, parts, weight)
        # The likelihood at each delay is exponential in the level, so one product takes it from
        # each level to the next. The limits keep those products within floating point.
        top = weight.max()
        for point in range(points):
            correlation = min(max(step[point] - overlap_with_pickup, -25.0), 25.0)
            weight[point] = np.exp(max(weight[point] - top, -300.0) + correlation * levels[0])
            step[point] = np.exp(correlation * (levels[1] - levels[0]))
        for index in range(levels.size):
            total = 0.0
            for point in range(points):
                total += weight[point]
                weight[point] *= step[point]
            table[r, index] = np.log(total) - levels[index] ** 2 / 2
    return table


@compiled
def matrix_product(left: Array, right: Array) -> Array:
    """A product of matrices. BLAS would start threads, which go on spinning after it."""
    result = np.zeros((len(left), right.shape[1]))
    for row in range(len(left)):
        for inner in range(len(right)):
            factor = left[row, inner]
            for column in range(right.shape[1]):
                result[row, column] += factor * right[inner, column]
    return result


@compiled
def peaks(levels: Array, tables: Array) -> tuple[Array, Array]:
    """The level at each table's peak, and the root-mean-square distance from it."""
    zero = _highest(-np.abs(levels))
    peak, sd = np.empty(len(tables)), np.empty(len(tables))
    for r in range(len(tables)):
        table = tables[r]
        above, below = zero + _highest(table[zero:]), _highest(table[:zero])
        # A smooth pulse looks like its own negative, half a period later. Clear light is positive.
        lit = table[above] > max(table[zero] + 5, table[below] - 5)
        best = above if lit or table[above] > table[below] else below
        total = spread = 0.0
        for index in range(zero if lit else 0, levels.size):
            if table[index] > table[best] - 30:
                weight = np.exp(table[index] - table[best])
                total += weight
                spread += weight * (levels[index] - levels[best]) ** 2
        peak[r], sd[r] = levels[best], np.sqrt(spread / total + (levels[1] - levels[0]) ** 2 / 12)
    return peak, sd
