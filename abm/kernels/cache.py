"""The disk cache of compiled kernels. It is a convenience, so no fault of it is ever fatal."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target


class ForgivingCache(FunctionCache):
    """Numba's cache of one function, changed so that a failure only means compiling again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None if there is none. A damaged cache is emptied."""
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled code, if that is possible."""
        with suppress(Exception):
            super().save_overload(signature, compiled)


@cache
def cache_tag() -> str:
    """Return a hash of all kernel sources and the processor, for the names of cache files.

    Numba checks only an entry's own file for changes, and keeps one index for all processors,
    which computers that share a home folder would write at once. With the tag in their names, no
    two builds ever share a file.
    """
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    processor = repr(cpu_target.target_context.codegen().magic_tuple()).encode()
    return hashlib.sha256(b"".join([*sources, processor])).hexdigest()[:12]
