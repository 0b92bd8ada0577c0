import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import LineString, box

from oq_ngmm import Cells, Independent, PathLength, Term
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.rays import trace
from oq_ngmm.geometry.scenarios import Scenarios
from support import synthetic


def shares(start, end, tops=(0.0,)):
    _, columns, values, cells = trace(np.array([start], float), np.array([end], float), np.array(tops))
    return {tuple(cells[column].tolist()): value for column, value in zip(columns, values, strict=True)}


def test_shares_equal_shapelys_intersections():
    for a, b in np.random.default_rng(0).uniform(-6, 6, (100, 2, 2)):
        line, found = LineString([a, b]), shares([*a, 0], [*b, 0])
        assert sum(found.values()) == pytest.approx(1)
        for (i, j, _), share in found.items():
            assert share == pytest.approx(line.intersection(box(i, j, i + 1, j + 1)).length / line.length)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(-6, 6).map(lambda k: k / 2), min_size=6, max_size=6))
def test_rays_along_walls_and_through_corners_lose_no_length(coordinates):
    assert sum(shares(coordinates[:3], coordinates[3:], (0.0, 1.0, 2.0)).values()) == pytest.approx(1)


def test_a_diagonal_touches_no_cell_at_its_corner():
    assert shares([0, 0, 0], [2, 2, 0]) == pytest.approx({(0, 0, 0): 0.5, (1, 1, 0): 0.5})


def test_a_ray_from_depth_is_split_by_layers_and_the_last_has_no_bottom():
    expected = {(0, 0, 1): 0.5, (1, 0, 1): 0.25, (1, 0, 0): 0.25}
    assert shares([0.5, 0.5, 20], [1.5, 0.5, 0], (0.0, 5.0)) == pytest.approx(expected)


def cell_km(row, **predictor):
    table = pd.DataFrame([{"eqid": "e", "ssn": "s"} | row])
    term = Term("cells", PathLength(**predictor), Cells(), Independent())
    design = term.design(Scenarios(table, Projection("EPSG:32611")))
    return dict(zip(map(tuple, design.nodes.points // 25), design.matrix.toarray()[0], strict=True))


def test_a_path_with_no_horizontal_length_lies_in_the_sites_cell():
    cell = tuple(synthetic.km([-118.0], [34.0], "EPSG:32611")[0] // 25)
    assert cell_km(synthetic.scenario((-118, 34), (-118, 34))) == {cell: 8.0}


def test_a_path_starts_at_the_closest_point_where_that_is_known():
    near = synthetic.scenario((-118.5, 34.5), (-118, 34))
    assert cell_km(near | {"eqLon": -120, "cpLon": -118.5, "cpLat": 34.5}) == cell_km(near)
    assert cell_km(near | {"cpLon": np.nan, "cpLat": np.nan}) == cell_km(near)


def test_cells_beyond_a_distance_count_the_far_end_of_the_path_alone():
    row = synthetic.scenario((-119.5, 35), (-118, 34))
    start, end = synthetic.km([-119.5, -118], [35, 34], "EPSG:32611")
    expected = synthetic.cell_lengths(start + (end - start) * 80 / row["Rrup"], end, row["Rrup"] - 80)
    assert cell_km(row, beyond_km=80) == pytest.approx(expected)
    assert cell_km(synthetic.scenario((-118.2, 34), (-118, 34)), beyond_km=80) == {}
