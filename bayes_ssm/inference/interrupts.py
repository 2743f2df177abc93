"""Ctrl-C that arrives while compiled code has called back into Python."""

import _thread
import contextlib
import sys
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Python prints and drops what a callback raises, so a dropped interrupt is sent again.

    A PyMC prior is such a callback, and LLVM makes others while it compiles.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual, pending = sys.unraisablehook, list[threading.Timer]()

    def dropped(event: "sys.UnraisableHookArgs") -> None:
        if not issubclass(event.exc_type, KeyboardInterrupt):
            usual(event)
            return
        pending.append(threading.Timer(0.005, _thread.interrupt_main))
        pending[-1].start()

    sys.unraisablehook = dropped
    try:
        yield
    except SystemError as error:  # how Numba reports one that came as it read its arguments
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
    finally:
        sys.unraisablehook = usual
        if pending:
            pending[-1].cancel()
            # The callback gave no answer, so whatever came of it cannot be trusted.
            raise KeyboardInterrupt from None
