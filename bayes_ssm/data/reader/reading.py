"""What the stages of reading one file share: the options, the limits and the findings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypedDict, get_args

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 10_000_000

Layout = Literal["columns", "rows", "grid"]


class Row(NamedTuple):
    """Cells are trimmed text, "" when empty, or the numbers and dates of a typed file."""

    line: int
    cells: list[object]

    def at(self, column: int) -> object:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[object]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def is_comment(self) -> bool:
        first = self.at(0)
        return isinstance(first, str) and first.startswith("# ")


@dataclass(frozen=True)
class Field:
    """One column of cells, with the line of the file that each came from."""

    name: str
    cells: Sequence[object]
    lines: Sequence[int]

    def at(self, cell: object) -> str:
        """Where a cell first occurs, to open a message."""
        line = self.lines[self.cells.index(cell)]
        column = f"column {self.name!r}" if self.name else "the unnamed column"
        return f"Line {line} has {str(cell)[:60]!r} in {column}"

    def take(self, rows: Sequence[int]) -> "Field":
        return Field(self.name, [self.cells[k] for k in rows], [self.lines[k] for k in rows])

    @property
    def is_empty(self) -> bool:
        return all(cell == "" for cell in self.cells)


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_table`."""

    time: str | Sequence[str] | Literal[False] | None
    columns: Sequence[str] | None
    dayfirst: bool | None
    date_format: str | None
    century: int | None
    decimal: str | None
    missing: Sequence[str]
    delimiter: str | None
    encoding: str | None
    header: int | None
    sheet: str | int | None
    text: Sequence[str]
    layout: Layout | None
    table: str | int | None
    member: str | None


@dataclass
class Reading:
    """The options of `read_table`, and what has been found or assumed so far."""

    time: str | Sequence[str] | Literal[False] | None = None
    columns: Sequence[str] | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    century: int | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    delimiter: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | int | None = None
    text: Sequence[str] = ()
    layout: Layout | None = None
    table: str | int | None = None
    member: str | None = None
    shapes: list[str] = field(default_factory=list, init=False)
    told: set[str] = field(default_factory=set, init=False)  # what is said only once
    notes: list[str] = field(default_factory=list, init=False)
    warnings: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        for name, given in vars(self).items():  # NumPy's and pandas' arrays, and NumPy's scalars
            if hasattr(given, "tolist"):
                setattr(self, name, given.tolist())
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"The option decimal must be '.' or ',', not {self.decimal!r}.")
        if self.dayfirst not in (None, True, False):
            raise ValueError(f"The option dayfirst must be true or false, not {self.dayfirst!r}.")
        if self.century is not None and self.century not in range(100, 9900, 100):
            raise ValueError(f"The option century must be like 1900, not {self.century!r}.")
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise ValueError(
                f"The option header must be a line number, or 0 for none, not {self.header!r}."
            )
        if self.layout not in (None, *get_args(Layout)):
            raise ValueError(
                f"The option layout must be 'columns', 'rows' or 'grid', not {self.layout!r}."
            )
        if self.member is not None and not isinstance(self.member, str):
            raise ValueError(f"The option member must be a file's name, not {self.member!r}.")
        if self.delimiter is not None:
            spelt = {"tab": "\t", "\\t": "\t", "space": " "}
            self.delimiter = spelt.get(self.delimiter, self.delimiter)
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise ValueError(
                    "The option delimiter must be one character, 'tab' or 'space', not "
                    f"{self.delimiter!r}."
                )
        if isinstance(self.columns, str):
            self.columns = [self.columns]
        if isinstance(self.text, str):
            self.text = [self.text]
        given = () if self.missing is None else self.missing
        marks = [given] if isinstance(given, str | int | float) else given
        self.missing = [str(mark).strip().casefold() for mark in marks]

    def fork(self) -> "Reading":
        """The same options, with room for the findings about one table among several."""
        return replace(self)

    def adopt(self, other: "Reading") -> None:
        self.shapes += other.shapes
        self.notes += other.notes
        self.warnings += other.warnings

    @property
    def time_names(self) -> list[str]:
        return [self.time] if isinstance(self.time, str) else list(self.time or ())


def check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"It has {size:,} {unit}, and the limit is {limit:,}. Save only the rows and columns "
            "that you need, or load it yourself and pass the data to the model."
        )
