"""Read tables as people save them and as publishers issue them."""

from bayes_ssm.data.reader.table import TableReport, inspect_table, read_table

__all__ = ["TableReport", "inspect_table", "read_table"]
