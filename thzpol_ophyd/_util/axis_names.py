"""One naming of a retarder's two axes for each connected region of an image."""

import numpy as np

from .arrays import Flags, Floats

# Neighbours show the same pair of axes if those differ by less than this, modulo 90°.
_LINKED_DEG = 22.5
# What it costs, as χ², to name two such neighbours differently. Noise hardly ever pays for that.
_BORDER = 6.0
_STEPS_PER_CHI_SQUARED = 100


def named_by_region(axis_deg: Floats, lead: Floats | None = None) -> tuple[Flags, np.ndarray]:
    """Where to name the other axis, so that the axis runs smoothly, and each pixel's region.

    `axis_deg` has any number of dimensions, and is NaN where there is no axis. `lead` is the χ² by
    which each pixel prefers its own axis to the other one. A region is split where enough pixels
    demand it. One that prefers neither axis gets that which is within ±45° on average.

    >>> named_by_region(np.array([43.0, 44.0, -44.0, np.nan, -44.0]))[0].tolist()
    [False, False, True, False, False]
    """
    shape, count, flat_deg = axis_deg.shape, axis_deg.size, axis_deg.ravel()
    one, two, is_crossed, mismatch_deg = _links(axis_deg)
    swap = np.zeros(count, bool)
    if is_crossed.any():
        swap = _along_a_tree(count, one, two, mismatch_deg, flat_deg)
    # Round a hole, noise may turn the axis by 90°. The seam then lies at the largest steps.
    is_kept = (swap[one] ^ swap[two]) == is_crossed
    one, two = one[is_kept], two[is_kept]
    lead = np.zeros(count) if lead is None else lead.ravel()
    if lead.any():
        turned = _least_cut(one, two, np.where(swap, -lead, lead))
        is_kept, swap = turned[one] == turned[two], swap ^ turned
        one, two = one[is_kept], two[is_kept]
    region = _components(count, one, two)
    of_pixels = lead + np.nan_to_num(np.cos(2 * np.radians(flat_deg)))
    swap ^= np.bincount(region, np.where(swap, -of_pixels, of_pixels))[region] < 0
    return swap.reshape(shape), region.reshape(shape)


def _links(axis_deg: Floats) -> tuple[np.ndarray, np.ndarray, Flags, Floats]:
    """Pairs of neighbours with the same axes, whether they name them apart, and their mismatch."""
    index, found = np.arange(axis_deg.size).reshape(axis_deg.shape), []
    for dim in range(axis_deg.ndim):
        step_deg = np.diff(axis_deg, axis=dim)
        quarters = np.rint(step_deg / 90)
        mismatch_deg = np.abs(step_deg - 90 * quarters)
        is_linked = mismatch_deg < _LINKED_DEG
        ends = (np.delete(index, end, dim)[is_linked] for end in (-1, 0))
        found.append((*ends, quarters[is_linked] % 2 == 1, mismatch_deg[is_linked]))
    one, two, is_crossed, mismatch_deg = map(np.concatenate, zip(*found, strict=True))
    return one, two, is_crossed, mismatch_deg


def _components(count: int, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    from scipy.sparse import csgraph, csr_array  # slow to import

    graph = csr_array((np.ones(len(one)), (one, two)), (count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])


def _along_a_tree(
    count: int, one: np.ndarray, two: np.ndarray, mismatch_deg: Floats, axis_deg: Floats
) -> Flags:
    """The pixels to rename, so that the axis makes no jump along the smoothest links."""
    from scipy.sparse import csgraph, csr_array

    graph = csr_array((1 + mismatch_deg, (one, two)), (count, count))
    one, two = csgraph.minimum_spanning_tree(graph).nonzero()
    shift = count * (np.rint((axis_deg[one] - axis_deg[two]) / 90) % 2).astype(int)
    # Each pixel stands twice, once for each naming, so each tree becomes two.
    ends = np.append(one, one + count), np.append(two + shift, two + count - shift)
    own, renamed = _components(2 * count, *ends).reshape(2, count)
    return np.asarray(own > renamed)


def _least_cut(one: np.ndarray, two: np.ndarray, lead: Floats) -> Flags:
    """The pixels to rename for the least sum of χ² and borders, which is a graph's least cut."""
    from scipy.sparse import csgraph, csr_array

    count, pixels = len(lead), np.arange(len(lead))
    source, sink = count, count + 1
    starts = np.concatenate([one, two, np.where(lead < 0, source, pixels)])
    ends = np.concatenate([two, one, np.where(lead < 0, pixels, sink)])
    costs = np.append(np.full(2 * len(one), _BORDER), np.minimum(np.abs(lead), 10 * _BORDER))
    steps = (costs * _STEPS_PER_CHI_SQUARED).astype(np.int32)
    graph = csr_array((steps, (starts, ends)), (count + 2, count + 2))
    spare = (graph - csgraph.maximum_flow(graph, source, sink).flow) > 0
    return np.isin(pixels, csgraph.breadth_first_order(spare, source, return_predecessors=False))
