"""From raw readings to one distance for each pair."""

from pathlib import Path

import numpy as np

from snl.files._survey import count
from snl.network import Floats, Ints


def usable_ranges(
    ends: Ints, values: Floats, ids: list[str], path: Path, notes: list[str]
) -> tuple[Ints, Floats]:
    """Edges and distances, given each reading's two ends as (2, R) node numbers."""
    failed = ~np.isfinite(values) | (values < 0)
    loops = (ends[0] == ends[1]) & ~failed
    positive = values[~failed & (values > 0)]
    absurd = (values > (1e6 * np.median(positive) if len(positive) else np.inf)) & ~(failed | loops)
    kinds = "failed (negative or empty)", "from a node to itself", "over a million times the median"
    for dropped, kind in zip((failed, loops, absurd), kinds):
        if dropped.any():
            notes.append(f"Dropped {dropped.sum():,} of {count(len(values), 'reading')}: {kind}.")
    keep = ~(failed | loops | absurd)
    if not keep.any():
        raise ValueError(f"{path} has no usable reading: all are negative, empty or from a node to itself")
    return _merge(ends[:, keep], values[keep], ids, notes)


def _merge(ends: Ints, values: Floats, ids: list[str], notes: list[str]) -> tuple[Ints, Floats]:
    """One distance for each pair: the median of each direction, then the mean of the two directions.

    Where they disagree far more than is usual, the shorter is kept: an echo only ever lengthens a range.
    """
    a, b = ends
    keys = (np.minimum(a, b).astype(np.int64) * len(ids) + np.maximum(a, b)) * 2 + (a > b)
    both = keys + 1j * values
    both.sort()  # by key, then by value, and several times faster than lexsort
    keys, values = both.real.astype(np.int64), both.imag
    first, last = _runs(keys)
    pairs, medians = keys[first] // 2, (values[(first + last) // 2] + values[(first + last + 1) // 2]) / 2
    first, last = _runs(pairs)
    edges, there, back = np.column_stack(np.divmod(pairs[first], len(ids))), medians[first], medians[last]
    if len(edges) < len(values):
        rule = "the median of each direction, then the mean of the two"
        notes.append(f"Merged {len(values):,} readings into {count(len(edges), 'range')}: {rule}.")
    gaps = abs(there - back)
    apart = gaps > (5 * np.median(gaps[gaps > 0]) if gaps.any() else 0)
    if apart.any():
        worst = np.flatnonzero(apart)[np.argsort(-gaps[apart], kind="stable")[:3]]
        shown = [f"{ids[edges[e, 0]]} - {ids[edges[e, 1]]} ({there[e]:.4g} and {back[e]:.4g})" for e in worst]
        notes.append(
            f"Kept the shorter direction of {count(apart.sum(), 'pair')} whose two directions disagree, "
            f"most of all {', '.join(shown)}."
        )
    return edges, np.where(apart, np.minimum(there, back), (there + back) / 2)


def _runs(keys: Ints) -> tuple[Ints, Ints]:
    """Where each run of equal keys begins and ends."""
    first = np.flatnonzero(np.diff(keys, prepend=-1))
    return first, np.append(first[1:], len(keys)) - 1
