"""The one display of progress, and the notice of a long run."""

import contextlib
import sys
from collections.abc import Callable, Iterator

LONG = 20.0  # seconds


@contextlib.contextmanager
def progress_bar(total: int, title: str, shown: bool) -> Iterator[Callable[..., None]]:
    """Gives a function that takes how much is done, and any new title. It draws on stderr."""
    if not shown:
        yield lambda done, title=None: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done, title=title: bar.update(task, completed=done, description=title)


def duration(seconds: float) -> str:
    for unit, size in (("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * size:
            return f"{round(seconds / size)} {unit}"
    return f"{round(seconds, -1):.0f} seconds"


class Notice:
    """Says on stderr that a run will be long: once, or again if that was far too hopeful."""

    def __init__(self, cheaper: Callable[[], str | None]) -> None:
        self._cheaper, self._said = cheaper, 0.0

    def __call__(self, seconds: float) -> None:
        if seconds > max(LONG, 4 * self._said):
            advice = None if self._said else self._cheaper()
            text = f"This fit will take about {duration(seconds)}. Ctrl-C keeps the draws so far."
            print(f"{text} {advice}." if advice else text, file=sys.stderr, flush=True)
            self._said = seconds
