"""Tables of points, from CSV, TSV, xlsx or a DataFrame."""

from episweep.table.read import Table, read_table

__all__ = ["Table", "read_table"]
