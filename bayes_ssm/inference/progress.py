"""The one display of progress."""

import contextlib
from collections.abc import Callable, Iterator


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
