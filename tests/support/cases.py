"""Small invented inputs, each of which once gave a wrong number."""

from pathlib import Path

CASES = Path(__file__).parents[1] / "cases"
RECORDS = CASES / "flatfiles" / "records.csv"
