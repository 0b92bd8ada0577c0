"""Clusters of neighbouring events, for a cheap start.

Where an exact step costs the cube of the records, the first steps take the clusters for independent. That ends
close to the mode, and exact steps finish from there.
"""

from collections.abc import Iterator

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.solver.interface import System


def _halved(points: Floats, event: Ints, rows: Ints, most: int) -> Iterator[Ints]:
    """Whole events, halved along the wider spread of their epicentres until each part has at most so many records."""
    along = points[rows, np.ptp(points[rows], axis=0).argmax()]
    rows = rows[np.lexsort((event[rows], along))]
    event_starts = np.flatnonzero(np.diff(event[rows])) + 1
    if len(rows) <= most or not len(event_starts):
        yield rows
        return
    middle = event_starts[np.abs(event_starts - len(rows) / 2).argmin()]
    yield from _halved(points, event, rows[:middle], most)
    yield from _halved(points, event, rows[middle:], most)


def clusters_of(system: System, response: Floats) -> list[System]:
    """A system for each cluster that the start takes, or none where the whole is cheap enough."""
    if system.cluster_size is None or system.n_records <= system.cluster_size:
        return []
    epicentres = system.geometry.scenarios.epicentres
    parts = list(_halved(epicentres.points, epicentres.index, system.rows, system.cluster_size))
    count = min(len(parts), system.most_clusters or len(parts))
    clusters = []
    for number in range(count):
        rows = parts[(2 * number + 1) * len(parts) // (2 * count)]  # evenly over the map
        of_cluster = np.full(len(response), np.nan)
        of_cluster[rows] = response[rows]
        clusters.append(system.for_cluster(of_cluster))
    return clusters
