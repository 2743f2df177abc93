"""Read CSV, TSV, Excel and Parquet files as people save them."""

from bayes_ssm.data.reader.table import TableReport, inspect_table, read_table

__all__ = ["TableReport", "inspect_table", "read_table"]
