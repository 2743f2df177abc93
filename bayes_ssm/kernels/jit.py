"""How kernels are compiled and cached, and the array types that they take."""

import contextlib
import functools
import hashlib
import os
import re
import stat
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.core.typing import Signature
from numpy.typing import NDArray

from bayes_ssm.kernels.linking import LinkOnly, Quick

Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Cube = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Ints = Annotated[NDArray[np.int64], types.int64[::1]]
IntMatrix = Annotated[NDArray[np.int64], types.int64[:, ::1]]

# Numba compiles a callee once more for each literal it is given. These are not literals.
ZERO: Any = np.int64(0)
YES: Any = np.True_
NO: Any = np.False_

Pointer = types.CPointer  # an argument of a C function
Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume that there is no NaN, and a NaN marks a missing observation.
_OPTIONS: dict[str, object] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "pipeline_class": Quick,
}
_INTERNAL: dict[str, object] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    **_OPTIONS,
    "pipeline_class": LinkOnly,
}
_IMPORT = re.compile(r"^from (bayes_ssm\.kernels\.[\w.]+) import", re.MULTILINE)
_ROOT = Path(__file__).parents[2]


@functools.cache
def source_hash(module: str) -> str:
    """A digest of a module and of every kernel that it imports, directly or not."""
    source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_text(encoding="utf-8")
    source += "".join(source_hash(name) for name in _IMPORT.findall(source))
    return hashlib.sha256(source.encode()).hexdigest()[:12]


def _versioned(function: Function) -> Function:
    # Numba names its cache files after the function, and misses a change in another file.
    function.__qualname__ += "_" + source_hash(function.__module__)
    return function


@functools.cache
def _can_cache() -> bool:
    """Numba refuses to cache if it can write neither beside the source nor in the user's home."""
    for attempt in range(2):
        with contextlib.suppress(RuntimeError):
            numba.njit(cache=True)(_versioned)
            return True
        if attempt or (folder := _private_folder()) is None:
            break
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder
    warnings.warn(
        "No folder is writable, so kernels are compiled again in each process. Set "
        "NUMBA_CACHE_DIR to one that is.",
        stacklevel=1,
    )
    return False


def _private_folder() -> str | None:
    """A temporary one that no other user can write to, since a cache is executed."""
    with contextlib.suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else 0  # on Windows each user has a temp
        folder = Path(tempfile.gettempdir(), f"bayes_ssm-{user}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if os.name == "nt" or (found.st_uid == user and found.st_mode & 0o170077 == stat.S_IFDIR):
            return str(folder)
    return None


def entry(function: Function) -> Function:
    """A kernel that Python calls. It is cached on disk and releases the GIL."""
    return numba.njit(cache=_can_cache(), nogil=True, no_cfunc_wrapper=True, _nrt=True, **_OPTIONS)(
        _versioned(function)
    )


def c_entry(function: Callable[..., Any], signature: Signature) -> CFunc:
    """A kernel with a C calling convention, compiled now and cached on disk."""
    return numba.cfunc(signature, cache=_can_cache(), **_OPTIONS)(_versioned(function))


def kernel(function: Function) -> Function:
    """A kernel that only other kernels call, and that may allocate."""
    return numba.njit(_nrt=True, **_INTERNAL)(function)


def loop(function: Function) -> Function:
    """A kernel that allocates nothing, so that it need not count references to arrays."""
    return numba.njit(_nrt=False, **_INTERNAL)(function)


def inline(function: Function) -> Function:
    """A few lines inside a `loop`."""
    return numba.njit(_nrt=False, forceinline=True, **_INTERNAL)(function)


def pasted(function: Function) -> Function:
    """A large kernel's body, copied into its caller: each level of calls is optimised anew."""
    return numba.njit(inline="always", **_INTERNAL)(function)
