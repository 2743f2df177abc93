"""Silence warnings in one thread.

`warnings.catch_warnings` swaps the filters of the whole process. Threads that overlap in it, as a
Dask worker's do, silence each other and can leave every warning off for good.
"""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_QUIET = ContextVar("quiet", default=False)


def is_quiet() -> bool:
    return _QUIET.get()


class _WhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return is_quiet()


class Quieted(Warning, metaclass=_WhileQuiet):
    """To a filter, this is every category inside `quiet`, and none outside it."""


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """No warning is shown from this block, whether ours or another library's."""
    # The filter stays: it does nothing elsewhere, and another thread may be relying on it.
    if not warnings.filters or warnings.filters[0][2] is not Quieted:
        warnings.simplefilter("ignore", Quieted)
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)
