"""The compiled loops of the projection. Like the kernel, this is imported on first use."""

import numpy as np

from ._kernel import Array, compiled


@compiled
def _correlate(record: Array, template: Array, basis: Array, match: Array) -> None:
    """The scalar product with the template at each delay of the basis."""
    match[:] = 0
    for h in range(record.size):
        product = record[h] * template[h].conjugate()
        real, imaginary = product.real, product.imag
        for point in range(match.size):
            match[point] += real * basis[h, 0, point] + imaginary * basis[h, 1, point]


@compiled
def fit_each(records: Array, pulse: Array, pickup: Array, basis: Array, aligned: Array) -> Array:
    """Fill `aligned`, and return the rows level, sd, misfit and sharpness."""
    count, points = pulse.size, basis.shape[2]
    shared = coupling = 0.0
    for h in range(count):
        overlap = pulse[h].conjugate() * pickup[h]
        shared, coupling = shared + overlap.real, coupling + (h + 1) * overlap.imag
    has_pickup, reach = (pickup != 0).any(), 2 * np.pi / points
    match, prior, found = np.empty(points), np.empty(points), np.empty((4, len(records)))
    for r in range(len(records)):
        _correlate(records[r], pulse, basis, match)
        if has_pickup:
            _correlate(records[r], pickup, basis, prior)
            for point in range(points):
                match[point] = max(match[point] - shared, 0.0) ** 2 / 2 + prior[point]
        phase = reach * np.argmax(match)
        # Newton's method, from the best delay of the grid.
        for _ in range(4):
            step, turn = complex(np.cos(phase), -np.sin(phase)), 1 + 0j
            level = -shared
            for h in range(count):
                turn *= step
                aligned[r, h] = records[r, h] * turn
                level += (aligned[r, h] * pulse[h].conjugate()).real
            slope = sharpness = pulse_sharpness = misfit = 0.0
            for h in range(count):
                model = level * pulse[h] + pickup[h]
                product, missed = aligned[r, h] * model.conjugate(), aligned[r, h] - model
                slope += (h + 1) * product.imag
                sharpness += (h + 1) ** 2 * product.real
                pulse_sharpness += (h + 1) ** 2 * (aligned[r, h] * pulse[h].conjugate()).real
                misfit += missed.real**2 + missed.imag**2
            sharpness = max(sharpness, 1e-9)
            phase += min(max(slope / max(sharpness - coupling**2, sharpness / 4), -reach), reach)
        # The fitted delay takes up a little noise, which would read as signal.
        found[0, r] = level - pulse_sharpness / (2 * sharpness)
        found[1, r] = 1 / np.sqrt(max(1 - coupling**2 / sharpness, 0.25))
        found[2, r], found[3, r] = misfit, sharpness
    return found


@compiled
def likelihoods(records: Array, pulse: Array, pickup: Array, basis: Array, levels: Array) -> Array:
    """The log-likelihood of each of the evenly spaced `levels`, averaged over the delay."""
    points, shared = basis.shape[2], 0.0
    for h in range(pulse.size):
        shared += (pulse[h].conjugate() * pickup[h]).real
    weight, step = np.empty(points), np.empty(points)
    table = np.empty((len(records), levels.size))
    for r in range(len(records)):
        _correlate(records[r], pulse, basis, step)
        _correlate(records[r], pickup, basis, weight)
        top = weight.max()
        for point in range(points):
            match = min(max(step[point] - shared, -25.0), 25.0)
            weight[point] = np.exp(max(weight[point] - top, -300.0) + match * levels[0])
            step[point] = np.exp(match * (levels[1] - levels[0]))
        for index in range(levels.size):
            total = 0.0
            for point in range(points):
                total += weight[point]
                weight[point] *= step[point]
            table[r, index] = np.log(total) - levels[index] ** 2 / 2
    return table
