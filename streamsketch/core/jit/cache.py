"""Compiled kernels on disk.

numba's own cache reads only from a folder that it can write, fails on a damaged file or a full
disk, and keeps an index that two processes can race for. Here each specialisation is one file,
whose name says what it was compiled from and for, and whose content has a checksum. A file that is
missing or damaged is compiled again, and one that cannot be written is done without.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import caching, compiler, runtime, serialize, types
from numba.misc.appdirs import user_cache_dir

from .. import memory
from .digest import code_digest, digest

#: Raise this when a change to this package changes the machine code or the files.
_FORMAT = 1
_LOADING_ROOM = 24 * memory.MB
_CHECKSUM_BYTES = hashlib.sha256().digest_size
#: The settings of numba that change what it generates.
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_NRT",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
#: The file of each kernel that this process has used, or None if it could not be saved.
FILES: dict[str, Path | None] = {}


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The files of one kernel. numba calls this while it holds its compiler lock."""

    _has_warned = False

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def has(self, signature: Any, context: Any) -> bool:
        """Tell whether there is a file for a signature."""
        name = self._name(signature, context)
        return any(os.path.exists(folder / name) for folder in self._folders())

    def load_overload(self, signature: Any, context: Any) -> Any:
        memory.require_room(_LOADING_ROOM, "to load a kernel")
        name = self._name(signature, context)
        for folder in self._folders():
            if (content := _read(folder / name)) is None:
                continue
            symbols, parts = pickle.loads(content)
            runtime.rtsys.initialize(context)
            if not all(map(binding.address_of_symbol, symbols)):
                # This imports the rest of numba and scipy's BLAS, which few kernels need.
                context.refresh()
            FILES[name] = folder / name
            return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        name = self._name(signature, result.target_context)
        FILES[name] = None
        if result.library.has_dynamic_globals:  # the code holds an address of this process
            return
        *parts, environments = result._reduce()
        # Those of numba's own functions are never read, and loading one imports its module.
        ours = [each for each in environments if not each.globals["__name__"].startswith("numba.")]
        content = serialize.dumps((_external_symbols(result.library), (*parts, ours)))
        reasons = []
        for folder in self._folders():
            try:
                _write(folder / name, content)
            except OSError as error:
                reasons.append(f"{folder}: {error.strerror or error}")
            else:
                FILES[name] = folder / name
                self._remove_superseded(folder / name)
                return
        if not KernelCache._has_warned:
            KernelCache._has_warned = True
            logging.getLogger("streamsketch").warning(
                "compiled kernels cannot be saved, so the next run will compile them again (%s); "
                "set NUMBA_CACHE_DIR to a folder that can be written",
                "; ".join(reasons) or "there is no folder for them",
            )

    def _source(self) -> Path:
        return Path(self._function.__code__.co_filename)

    def _folders(self) -> list[Path]:
        """List the folders to read from. The first that can be written takes new files."""
        shared = Path(user_cache_dir("streamsketch", appauthor=False), "kernels")
        # Without a home, the path is left as "~/...", which would be made in the current folder.
        fallback = [shared] if shared.is_absolute() else []
        if numba.config.CACHE_DIR:
            chosen = Path(numba.config.CACHE_DIR, "streamsketch")
            return [chosen] if _can_write(chosen) else [chosen, *fallback]
        source = self._source()
        return [source.parent / "__pycache__", *fallback] if source.is_file() else fallback

    def _name(self, signature: Any, context: Any) -> str:
        """Name a file by what it is for, and then by the version of the code."""
        function = self._function
        purpose = digest(
            function.__module__,
            function.__qualname__,
            _describe_type(signature),
            context.codegen().magic_tuple(),
            sys.implementation.cache_tag,
            [repr(getattr(numba.config, setting, None)) for setting in _SETTINGS],
        )
        versions = _FORMAT, numba.__version__, llvmlite.__version__, np.__version__
        version = digest(code_digest(function), self._options, versions)
        return f"{self._source().stem}.{function.__name__}.{purpose}.{version}.nbc"

    def _remove_superseded(self, path: Path) -> None:
        # Other installs may use a shared folder, and closures of one function share a purpose.
        if path.parent.name != "__pycache__" or self._function.__closure__:
            return
        with suppress(OSError):
            for other in path.parent.glob(f"{path.name.rsplit('.', 2)[0]}.*.nbc"):
                if other != path:
                    other.unlink()


def _describe_type(kind: Any) -> Any:
    """Describe a type or a tuple of them. The name of a named tuple's type lacks its fields."""
    if isinstance(kind, tuple | types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        fields = named and (named.__module__, named.__qualname__, named._fields)
        return fields, [*map(_describe_type, kind)]
    return str(kind)


def _external_symbols(library: Any) -> list[str]:
    module = library._final_module
    names = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
    return [name for name in names if not name.startswith("llvm.")]


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(_checksum(path, content) + content)
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(os.fsencode(path.name) + content).digest()


def _can_write(folder: Path) -> bool:
    """Tell whether files can be made in a folder, which need not exist yet."""
    for place in (folder, *folder.absolute().parents):
        if os.path.exists(place):
            return os.path.isdir(place) and os.access(place, os.W_OK | os.X_OK)
    return False
