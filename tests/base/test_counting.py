import numpy as np
import pandas as pd

from oq_ngmm.base.counting import commonest_first


def test_equally_common_stations_come_in_the_order_of_their_first_records():
    records = np.random.default_rng(0).integers(500, size=2000).tolist()
    expected = sorted(set(records), key=lambda each: (-records.count(each), records.index(each)))
    assert list(commonest_first(pd.Series(records))) == expected


def test_the_rows_of_a_table_are_counted_whole():
    places = pd.DataFrame({"lon": [1, 1, 2, 2, 1], "lat": [5, 6, 7, 7, 8]})
    assert commonest_first(places)[0] == (2, 7)
