"""Tell a table's rows of data from the text around them."""

import re
from collections import Counter

from bayes_ssm.data.reader import cells, year_parts
from bayes_ssm.data.reader.reading import Reading, Row

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\b", re.IGNORECASE)


class Shape:
    """Which columns hold values, judged from a sample of rows, and which one marks a data row."""

    def __init__(self, rows: list[Row], reading: Reading) -> None:
        self.missing = reading.missing
        sample = [row.cells for row in rows[:: len(rows) // 200 + 1] if not row.is_comment]
        sample = [row for row in sample if any(map(cells.is_value, row))]
        if not sample:
            raise ValueError(
                "It has no rows of data: no cell holds a number or a date. If there are some, "
                "set the option delimiter to the character between the columns."
            )
        seen = Counter(k for row in sample for k, cell in enumerate(row) if cell != "")
        values = Counter(k for row in sample for k, cell in enumerate(row) if cells.is_value(cell))
        dates = Counter(k for row in sample for k, cell in enumerate(row) if cells.is_date(cell))
        most = max(seen.values())
        self.used = sorted(k for k in seen if 2 * seen[k] >= most)
        self.width = len(self.used)
        self.anchors = [k for k in sorted(values) if 2 * values[k] >= seen[k]] or sorted(values)
        dated = [k for k in self.used if 2 * dates[k] >= seen[k]]
        self.dated = bool(dated)
        self.key = (dated or [k for k in self.anchors if k in self.used] or self.anchors)[0]
        keys = [row[self.key] for row in sample if row[self.key :] and row[self.key] != ""]
        self.timed = self.dated or 2 * sum(map(self.is_time, keys)) > len(keys)

    def is_time(self, cell: object) -> bool:
        return cells.span(cell) is not None or spells_time(cells.as_text(cell))

    def has_key(self, row: Row) -> bool:
        cell = row.at(self.key)
        if not self.dated:
            return cells.is_value(cell) or (self.timed and year_parts.year(cell) is not None)
        span = cells.span(cell)
        return self.values(row) > 1 if span == "year" else span is not None

    def is_stub(self, row: Row) -> bool:
        """A few numbers above a wide table, such as its first and last years."""
        return 3 * len(row.cells) < self.width

    def values(self, row: Row) -> int:
        return sum(cells.is_value(row.at(k)) for k in self.anchors)

    def count(self, row: Row) -> int:
        return sum(row.at(k) != "" for k in self.used)

    def is_text(self, cell: object) -> bool:
        return not (cells.is_missing(cell, self.missing) or cells.is_value(cell))

    def is_data(self, row: Row) -> bool:
        """Whether a row next to the data belongs to it, even if one of its cells is spoilt."""
        key = row.at(self.key)
        if not self.is_text(key):
            only_marks = not any(self.is_text(row.at(k)) for k in self.anchors)
            return self.values(row) > 0 or (only_marks and key != "")
        # A mistyped date or number is mostly digits; a note is mostly words.
        letters, digits = (sum(map(test, str(key))) for test in (str.isalpha, str.isdigit))
        if re.match(r"[^\W\d][\w ]*: ", str(key)) and not self.values(row):
            return False
        if self.values(row):
            return digits > 0 and letters <= 9
        return letters < digits and not re.match(r"[(\[*]|\u00a9", str(key))

    def is_footer(self, row: Row) -> bool:
        if TOTAL.match(str(row.filled[0])) and not (self.dated and self.has_key(row)):
            return self.is_text(row.at(self.key)) or not self.dated
        if self.timed and self.width > 1 and cells.is_number(key := row.at(self.key)):
            # The number of a footnote, or a missing mark on a line of its own.
            return not spells_time(cells.as_text(key)) and self.values(row) == 1
        return not self.is_data(row)


def spells_time(text: str) -> bool:
    """A year, alone or at the start of a number such as 202101 or 2021.25."""
    return re.fullmatch(r"(1[5-9]|2[0-2])\d\d(\d\d|\d{4}|[.,]\d+)?", text) is not None
