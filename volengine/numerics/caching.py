"""The one place that asks Numba to keep compiled code on disk. Where it cannot, the code stays in memory."""

import hashlib
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.caching import FunctionCache, NullCache, make_library_cache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


class _FunctionCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all that it needs to compile, which takes longer than the rest of a fit."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _LibraryCache(_FunctionCache):
    _impl_class = make_library_cache("volengine")._impl_class


def compiled(function: Function) -> Function:
    """A function that is compiled at its first call, and runs without the GIL."""
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
    if _can_cache(function):
        dispatcher._cache = _FunctionCache(function)
    return cast(Function, dispatcher)


class _AsWritten(JITCodeLibrary):
    """Leaves out most of Numba's optimiser, which would double the time to compile a kernel and not make it faster."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()  # from variables to registers
        passes.add_instruction_combine_pass()
        passes.add_reassociate_pass()  # orders operands, which decides what is fused and so how it rounds
        passes.add_instruction_combine_pass()
        passes.run(
            self._final_module, llvm.create_pass_builder(self.codegen._tm, llvm.PipelineTuningOptions())
        )


class _Simplified(_AsWritten):
    """With the passes that simplify a function, after which it rounds as it does after all of them."""

    _optimize_functions = JITCodeLibrary._optimize_functions


class HelperCompiler(Compiler):
    """For a function that only compiled ones call. Each of those optimises its own copy."""

    def define_pipelines(self) -> Any:
        self.state.library = _AsWritten(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def compiled_address(name: str, write: Callable[[ir.Module], bool]) -> int:
    """Of the function of this name that `write` adds to a module. One that is on disk is not written again.

    `write` returns whether its last bits matter.
    """

    def label() -> None: ...

    # A name of its own gives each function its own cache files, which parallel processes cannot mix up.
    label.__qualname__ = name
    with global_compiler_lock:
        context = cpu_target.target_context
        disk = _LibraryCache(label) if _can_cache(label) else NullCache()
        library = disk.load_overload(name, context)
        if library is None:
            module = context.create_module(name)
            library = (_Simplified if write(module) else _AsWritten)(context.codegen(), name)
            library.enable_object_caching()
            library.add_ir_module(module)
            library.finalize()
            disk.save_overload(name, library)
        return int(library.get_pointer_to_function(name))


def register_lanes() -> int:
    """How many doubles to compute at once: a register's worth with AVX-512, and otherwise 4."""
    return 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4


def fingerprint(*patterns: str) -> str:
    """Of these files of the engine, so that no code compiled from other source is loaded from disk."""
    files = sorted(path for pattern in patterns for path in Path(__file__).parents[1].glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r", b"") for path in files)).hexdigest()[:16]


def _can_cache(function: Callable[..., Any]) -> bool:
    try:
        numba.njit(cache=True)(function)  # looks for a folder to write to, and compiles nothing
    except RuntimeError:
        _warn_once()
        return False
    return True


@cache
def _warn_once() -> None:
    warnings.warn(
        "volengine found no writable folder for its compiled code, so each process compiles it again. "
        "To save that time, set NUMBA_CACHE_DIR to a folder that you can write to.",
        stacklevel=1,
    )
