"""Machine code for a traced program. It is freed once nothing can call it."""

import collections
import ctypes
import functools
import hashlib
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Signature
from numba.extending import intrinsic

COUNT_SYMBOL = "bayes_ssm_count"
_POINTER = ctypes.c_void_p
_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, _POINTER, _POINTER, ctypes.c_int64, *[_POINTER] * 3)


def target_cpu() -> tuple[str, str]:
    """The name and features that Numba compiles for, which the user may have set."""
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME, features


def _free(engine: llvm.ExecutionEngine, context: llvm.ContextRef) -> None:
    engine.close()  # first, since its module lives in the context
    context.close()


class _Code:
    def __init__(self, source: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        if COUNT_SYMBOL in source:
            from bayes_ssm.kernels.traced.counts import compiled

            llvm.add_symbol(COUNT_SYMBOL, compiled().address)
        target = llvm.Target.from_default_triple()
        machine = target.create_target_machine(*target_cpu(), opt=2, jit=True)
        context = llvm.create_context()  # the global one would keep every constant for ever
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source, context), machine)
        self.address: int = engine.get_function_address("run")
        self.run = _RUN(self.address)
        weakref.finalize(self, _free, engine, context).atexit = False


_LIVE: weakref.WeakValueDictionary[str, _Code] = weakref.WeakValueDictionary()
_RECENT: collections.deque[_Code] = collections.deque(maxlen=32)  # the next series will want these
_LINKED: set["Address"] = set()  # PyTensor's compiled functions call these for ever


class Address(int):
    """Where a program's code is. The code stays there while this object lives."""

    code: _Code

    def __deepcopy__(self, memo: object) -> "Address":
        return self


@dataclass(frozen=True)
class Program:
    """`run(theta, series, n, work, result, gradient)`, in LLVM's language.

    `series` has a row for each time, and `work` has one of `width` numbers, the outputs first.
    `result` receives the sum and the last state. Unless `gradient` is null it receives the sum's
    derivatives for theta, and then for the chosen series at each time.
    """

    source: str
    width: int

    @functools.cached_property
    def address(self) -> Address:
        with global_compiler_lock:  # which also keeps two threads from compiling one source
            _RECENT.append(code := _LIVE.get(self.source) or _Code(self.source))
            _LIVE[self.source] = code
        address = Address(code.address)
        address.code = code
        return address

    def __call__(self, theta: np.ndarray, series: np.ndarray, *rest: np.ndarray | None) -> None:
        pointers = [None if array is None else array.ctypes.data for array in rest]
        self.address.code.run(theta.ctypes.data, series.ctypes.data, len(series), *pointers)

    def __reduce__(self) -> tuple[type["Program"], tuple[str, int]]:
        return Program, (self.source, self.width)


def linked_address(program: Program) -> Callable[[], int]:
    """A kernel that gives the program's address, by a name, so that its callers can be cached."""
    name = "bayes_ssm_" + hashlib.sha256(program.source.encode()).hexdigest()[:24]
    llvm.add_symbol(name, program.address)
    _LINKED.add(program.address)

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        word = ir.IntType(64)
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(word, []), name)
        return builder.ptrtoint(function, word)

    return intrinsic(lambda typing_context: (types.int64(), generate))
