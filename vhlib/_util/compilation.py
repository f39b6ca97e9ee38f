"""The one way in which a loop is compiled, and kept for the next process.

Compiled code checks no bounds. So no index, size or loop bound in it is made from a float that
could be NaN or infinite. It calls other compiled functions by their bare names, which is how the
cache finds the files that it depends on.
"""

import inspect
import math
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from vhlib._util.progress import is_watched
from vhlib._util.subroutines import subroutine

_Loop = TypeVar("_Loop", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = ("contract", "reassoc", "nsz")
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # no loop is passed to another, and it compiles sooner without
}
_EXTENSIONS = ("intrinsics.py", "lanes.py", "subroutines.py")  # any loop may depend on these


@cache
def _fingerprint(loop: Any) -> int:
    """A checksum of the loop's file, its constants and all that it calls, which numba ignores."""
    files = [Path(inspect.getfile(loop)), *map(Path(__file__).with_name, _EXTENSIONS)]
    checksum = zlib.crc32(b"".join(file.read_bytes() for file in files))
    for name in loop.__code__.co_names:
        used = loop.__globals__.get(name)
        if hasattr(used, "py_func"):
            used = _fingerprint(used.py_func)
        if isinstance(used, int | float):
            checksum = zlib.crc32(repr(used).encode(), checksum)
    return checksum


@cache
def _explain_the_wait() -> None:
    if is_watched():
        print(
            "vhlib is compiling what this call needs, and keeps it for next time.", file=sys.stderr
        )


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache on disk, such that any fault in it costs a compilation and nothing else."""

    def _key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        settings = repr((_OPTIONS, _FAST_MATH, numba.config.BOUNDSCHECK))
        return (*self._index_key(signature, codegen), settings, _fingerprint(self._py_func))

    def _seal(self, key: tuple[Any, ...], code: bytes) -> int:
        """A checksum of the code and of what it is for: a failed write can leave older code."""
        return zlib.crc32(repr(key[1:]).encode() + code)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        found = self._load(signature, context)
        if found is None:
            _explain_the_wait()
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            key = self._key(signature, context.codegen())
            entry = self._cache_file.load(key)
            if entry is None:
                return None
            written_for, seal, code = entry
            if written_for == signature and seal == self._seal(key, code):
                return self._impl.rebuild(context, pickle.loads(code))
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk, or an index that could not be replaced
            if self._impl.check_cachable(result):
                key = self._key(signature, result.codegen)
                code = serialize.dumps(self._impl.reduce(result))
                self._impl.locator.ensure_cache_path()
                self._cache_file.save(key, (signature, self._seal(key, code), code))


class _Compiled(CPUDispatcher):  # type: ignore[misc]
    """To Python, a function that is compiled and cached. To compiled code, a `subroutine`."""

    def __init__(self, loop: Callable[..., Any]) -> None:
        self._subroutine = subroutine(loop, _options())
        super().__init__(loop, {}, _options())
        with suppress(RuntimeError, OSError):  # no folder can be written
            self._cache = _Cache(loop)

    def compile(self, signature: Any) -> Any:
        """Even where `NUMBA_DISABLE_JIT` is set, as for coverage: lanes exist in no other form."""
        with global_compiler_lock:
            disabled = numba.config.DISABLE_JIT
            numba.config.DISABLE_JIT = False
            try:
                return super().compile(signature)
            finally:
                numba.config.DISABLE_JIT = disabled

    @property
    def _numba_type_(self) -> Any:
        return self._subroutine


class _Inner:
    def __init__(self, loop: Callable[..., Any]) -> None:
        self.py_func = loop
        self._numba_type_ = subroutine(loop, _options() | {"_nrt": False})


def _options() -> dict[str, Any]:
    return _OPTIONS | {"nopython": True, "fastmath": set(_FAST_MATH)}


def compiled(loop: _Loop) -> _Loop:
    """Compile with numba on first use, and keep the machine code where there is room for it."""
    return cast(_Loop, _Compiled(loop))


def inner(loop: _Loop) -> _Loop:
    """A loop that only compiled code calls, and that makes no array, so it counts no references."""
    return cast(_Loop, _Inner(loop))


def inlined(formula: _Loop) -> _Loop:
    """A formula that is compiled into each loop that uses it, so that the loop can vectorise."""
    return cast(_Loop, CPUDispatcher(formula, {}, _options() | {"inline": "always"}))


@inner
def ceiling(x: float, most: int) -> int:
    """`x` rounded up, and brought within [0, `most`]. It is 0 for a NaN, so it may be an index."""
    if not x > 0:
        return 0
    return math.ceil(x) if x < most else most
