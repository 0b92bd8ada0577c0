import pandas as pd
import pytest


@pytest.fixture
def frame():
    """Six consistent records of two events at three stations."""
    return pd.DataFrame(
        {
            "eqid": ["a", "a", "a", "b", "b", "b"],
            "ssn": ["01", "02", "03"] * 2,
            "mag": [5.0] * 3 + [6.0] * 3,
            "eqLat": [42.0] * 3 + [43.0] * 3,
            "eqLon": 13.0,
            "staLat": [42.1, 42.3, 42.8] * 2,
            "staLon": 13.0,
            "Rrup": [14.0, 34.0, 89.0, 100.0, 78.0, 24.0],
            "Vs30": [300.0, 500.0, 800.0] * 2,
            "PGA": [0.08, 0.02, 0.003, 0.015, 0.02, 0.07],
        }
    )
