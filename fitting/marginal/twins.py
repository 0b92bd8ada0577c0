"""Records of one event from instruments that stand together, and nearly agree."""

import numpy as np
from scipy.spatial import KDTree

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.keys import distinct
from oq_ngmm.solver.geometry import Geometry

TOGETHER_KM = 0.1
NEARLY_EQUAL = 0.1
"""In ln."""
_EVENTS_APART_KM = 1e3


def first_of_twins(geometry: Geometry, response: Floats) -> Ints:
    """For each record, the first that is its twin, or else itself."""
    rows = np.flatnonzero(~np.isnan(response))
    columns = geometry.scenarios
    points = columns.projection.to_km(columns["staLon"][rows], columns["staLat"][rows])
    event = distinct(geometry.event_keys[rows])[0]
    tree = KDTree(np.column_stack([points, event * _EVENTS_APART_KM]))
    earlier, later = rows[tree.query_pairs(TOGETHER_KM, output_type="ndarray")].T
    agree = np.abs(response[earlier] - response[later]) < NEARLY_EQUAL
    first = np.arange(len(response))
    np.minimum.at(first, later[agree], earlier[agree])
    while (first != first[first]).any():
        first = first[first]
    return first
