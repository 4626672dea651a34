"""Compile a kernel on first use, and keep it on disk.

Only this module, `intrinsics` and `translation` use Numba's private interfaces, hence its upper bound in
pyproject.toml.
"""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba import types

from triga_lab.kernels.clocks import untimed

FLOAT = types.float64
INT = types.int64
VECTOR = types.float64[::1]
ROWS = types.float64[:, ::1]
INDICES = types.int64[::1]
ROUTINE = types.none(INDICES, VECTOR, VECTOR)

# Never `fastmath=True`: it assumes that NaN does not occur, and divergence would go unseen.
FUSED = {"contract"}
REORDERED = {"contract", "reassoc", "nsz"}

# Without Numba's runtime (`_nrt`) code that allocates does not compile, and no references are counted.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_TESTED_NUMBA = (0, 68)


class Kernel:
    """A function with one signature, compiled or loaded from the disk cache when first needed.

    Numba's cache index has no lock, so one function with two signatures can end up running the
    wrong code. Variants of a function therefore get a name, and an index, of their own.
    """

    def __init__(self, function: Callable[..., Any], signature: Any, fastmath: set[str], variant: str):
        function.__qualname__ = f"{function.__name__}{variant}_{_edition()}"
        self._function, self._signature, self._fastmath = function, signature, fastmath

    @cached_property
    def compiled(self) -> Any:
        """The Numba dispatcher, ready to call."""
        return untimed(self._load)

    def _load(self) -> Any:
        with _jit_enabled(), numba.core.event.install_listener("numba:compile", _Notice()):
            dispatcher = self._from_cache() or self._from_cache() or self._dispatcher()
            if not dispatcher.overloads:
                _say(
                    "no folder for compiled code is writable, so each process compiles. Set NUMBA_CACHE_DIR."
                )
                dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher

    def _dispatcher(self) -> Any:
        return numba.njit(nogil=True, fastmath=self._fastmath, **_OPTIONS)(self._function)

    def _from_cache(self) -> Any:
        """Load it, or compile and save it. If that fails, its files are removed and None is returned."""
        dispatcher = self._dispatcher()
        try:
            dispatcher.enable_caching()
        except RuntimeError:
            return None
        try:
            if not _load_quickly(dispatcher, self._signature):
                dispatcher.compile(self._signature)
        except numba.core.errors.NumbaError:
            raise
        except Exception:  # unpickling a damaged file can raise anything
            for path in Path(dispatcher.stats.cache_path).glob(f"*.{self._function.__qualname__}-*"):
                with contextlib.suppress(OSError):
                    path.unlink()
            return None
        return dispatcher

    @cached_property
    def address(self) -> int:
        """The entry point of the machine code, in Numba's calling convention."""
        return address_of(self.compiled)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)


def kernel(
    signature: Any, fastmath: set[str] = FUSED, variant: str = ""
) -> Callable[[Callable[..., Any]], Kernel]:
    """Mark a function that Python, or another kernel through its address, calls."""
    return lambda function: Kernel(function, signature, fastmath, variant)


def named_tuple(kind: type, *fields: Any) -> Any:
    """The type of a kernel's argument that is a `NamedTuple` with fields of these types."""
    return types.NamedTuple(fields, kind)


def inlined(fastmath: set[str] = FUSED) -> Callable[[Callable[..., Any]], Any]:
    """Mark a helper that is compiled into the kernels that call it."""
    return _jit_enabled()(
        numba.njit(fastmath=fastmath, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    )


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own functions. Ours pass addresses, and need compiling."""
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


def jit_disabled() -> bool:
    return bool(numba.config.DISABLE_JIT)


def _load_quickly(dispatcher: Any, signature: Any) -> bool:
    """Load cached machine code without the start of Numba's compiler, which doubles a process's start-up.

    This reaches into Numba, so other versions than the tested one take the ordinary way.
    """
    if numba.version_info.short != _TESTED_NUMBA:
        return False
    try:
        cached = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
    except Exception:  # the ordinary way deals with a missing or damaged cache
        return False
    if cached is not None:
        dispatcher.add_overload(cached)
    return cached is not None


def address_of(dispatcher: Any) -> int:
    """The entry point of a dispatcher's only compiled version."""
    (result,) = dispatcher.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


@cache
def _edition() -> str:
    """Part of every cache file's name. Numba itself sees neither edits to a callee nor bounds checks, and
    unlike processors that write to one index at once can be handed each other's code."""
    config = numba.config
    processor = [config.CPU_NAME, config.CPU_FEATURES, config.ENABLE_AVX, binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):
        processor.append(binding.get_host_cpu_features().flatten())
    digest = hashlib.sha256(str([numba.__version__, config.BOUNDSCHECK, processor]).encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


@cache
def _say(message: str) -> None:
    """Print a message, once a process."""
    print(f"triga_lab: {message}", file=sys.stderr, flush=True)


class _Notice(numba.core.event.Listener):
    """Hears of compilations, which do not happen when the cache has the code."""

    def on_start(self, event: Any) -> None:
        _say("compiling kernels for this machine. It takes some seconds, and they are kept for later runs.")

    def on_end(self, event: Any) -> None:
        pass
