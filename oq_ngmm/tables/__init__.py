"""Tables as people save them: one tolerant reader, and a CSV writer whose text stays text."""

from oq_ngmm.tables.header import header_key
from oq_ngmm.tables.reading import read_table
from oq_ngmm.tables.table import Table
from oq_ngmm.tables.writing import write_csv

__all__ = ["Table", "header_key", "read_table", "write_csv"]
