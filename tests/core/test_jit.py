"""Compiling and caching. Importing a toy package afresh stands for a new process."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from streamsketch.core.jit import inlined, kernel, notice, standing_in, stands_in_for
from streamsketch.core.jit.cache import KernelCache
from streamsketch.core.jit.digest import code_digest

FILES = {
    "__init__": "",
    "constants": "import numpy as np\nSTEP = 1\nTABLE = np.array([10, 20])\nUNUSED = 0\n",
    "helpers": """
from typing import NamedTuple
from numba import types
from streamsketch.core.jit import inlined, instruction
from . import constants

class Pair(NamedTuple):
    low: int
    high: int

def emit(builder, value):
    return builder.add(value, value.type(100))

@instruction
def shifted(_typing, _value):
    return types.int64(types.int64), lambda _c, builder, _s, values: emit(builder, values[0])

@inlined
def step(x):
    return shifted(x) + constants.STEP + constants.TABLE[0]
""",
    "kernels": """
from streamsketch.core.jit import kernel
from .helpers import step

@kernel
def answer(x):
    return step(x)

@kernel
def low(pair):
    return pair.low
""",
}


class Install:
    def __init__(self, root):
        self.folder, self.user_cache = root / "site" / "toy", root / "user"
        self.folder.mkdir(parents=True)
        for name, text in FILES.items():
            (self.folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        """Change a file, but not its time."""
        path = self.folder / f"{name}.py"
        before = path.stat()
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def kernels(self):
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy.kernels")

    def run(self):
        """Return the answer, and whether it had to be compiled."""
        answer = self.kernels().answer
        return answer(0), bool(answer.stats.cache_misses)

    def cached(self):
        return list(self.folder.glob("__pycache__/*.nbc"))


@pytest.fixture
def install(tmp_path, monkeypatch):
    install = Install(tmp_path)
    monkeypatch.syspath_prepend(install.folder.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(KernelCache, "_has_warned", False)
    monkeypatch.setattr("streamsketch.core.jit.cache.FILES", {})
    monkeypatch.setattr(
        "streamsketch.core.jit.cache.user_cache_dir", lambda *_, **__: str(install.user_cache)
    )
    yield install
    install.forget()


def refuse_writes(monkeypatch, under, code):
    """Fail as a full or read-only disk does. Permissions would not stop root."""
    write = Path.write_bytes

    def refuse(path, data):
        if not path.is_relative_to(under):
            return write(path, data)
        if code == errno.ENOSPC:
            write(path, data[:10])
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", refuse)


def test_an_upgrade_of_a_helper_in_another_file_replaces_the_cached_kernel(install):
    assert [install.run(), install.run()] == [(111, True), (111, False)]
    install.edit("helpers", "+ constants.STEP", "- constants.STEP")
    assert [install.run(), install.run()] == [(109, True), (109, False)]
    assert len(install.cached()) == 1


@pytest.mark.parametrize(
    ("name", "old", "new", "matters"),
    [
        ("constants", "STEP = 1", "STEP = 2", True),
        ("constants", "STEP = 1", "STEP = 1.0", True),
        ("constants", "[10, 20]", "[11, 20]", True),
        ("helpers", "type(100)", "type(200)", True),
        ("helpers", "@inlined", "from streamsketch.core.jit import routine\n@routine", True),
        ("constants", "UNUSED = 0", "UNUSED = 1", False),
        ("helpers", "@inlined", "# A comment.\n\n@inlined", False),
    ],
)
def test_the_digest_follows_what_a_kernel_uses(install, name, old, new, matters):
    before = code_digest(install.kernels().answer.py_func)
    install.edit(name, old, new)
    assert (code_digest(install.kernels().answer.py_func) != before) == matters


def test_reordering_the_fields_of_an_argument_is_noticed(install):
    def low():
        return install.kernels().low(sys.modules["toy.helpers"].Pair(low=1, high=2))

    assert low() == 1
    install.edit("helpers", "low: int\n    high: int", "high: int\n    low: int")
    assert low() == 1


def test_files_upgraded_under_a_running_process_do_not_get_its_code(install):
    running = install.kernels()
    install.edit("constants", "STEP = 1", "STEP = 2")
    assert running.answer(0) == 111
    assert install.run() == (112, True)


def test_a_baked_cache_is_read_after_it_is_moved_retimed_and_made_read_only(
    install, tmp_path, monkeypatch
):
    install.run()
    moved = shutil.move(install.folder.parent, tmp_path / "image")
    for path in Path(moved).rglob("*"):
        os.utime(path, (0, 0))
    monkeypatch.syspath_prepend(moved)
    refuse_writes(monkeypatch, tmp_path, errno.EROFS)
    assert install.run() == (111, False)


def test_a_read_only_install_falls_back_to_the_users_cache(install, monkeypatch):
    refuse_writes(monkeypatch, install.folder, errno.EROFS)
    assert [install.run(), install.run()] == [(111, True), (111, False)]
    assert len(list(install.user_cache.rglob("*.nbc"))) == 1


def test_a_chosen_folder_is_the_only_one_used(install, tmp_path, monkeypatch):
    install.run()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen" / "new"))
    assert [install.run(), install.run()] == [(111, True), (111, False)]
    assert len(list((tmp_path / "chosen").rglob("*.nbc"))) == 1


def test_a_full_disk_gives_one_warning_and_leaves_nothing(install, tmp_path, monkeypatch, caplog):
    refuse_writes(monkeypatch, tmp_path, errno.ENOSPC)
    assert [install.run(), install.run()] == [(111, True), (111, True)]
    (warning,) = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert "No space left" in warning
    assert "NUMBA_CACHE_DIR" in warning
    assert {path.suffix for path in tmp_path.rglob("*") if path.is_file()} == {".py"}


def test_a_damaged_file_is_compiled_again(install):
    install.run()
    (path,) = install.cached()
    whole = path.read_bytes()
    for damaged in b"", whole[:-1], whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]:
        path.write_bytes(damaged)
        assert [install.run(), install.run()] == [(111, True), (111, False)]


def test_each_processor_has_its_own_files(install, monkeypatch):
    install.run()
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "CPU_NAME", "generic")
        assert install.run() == (111, True)
    assert install.run() == (111, False)


def test_a_long_compilation_says_where_it_is(install, monkeypatch, caplog):
    monkeypatch.setattr(notice, "_NOTE_INTERVAL", 0)
    with caplog.at_level("INFO", "streamsketch"):
        install.run()
    assert "still compiling, now in toy.helpers" in caplog.messages


def test_a_stand_in_serves_until_the_work_repays_compiling(install):
    def answers(*values):
        answer = install.kernels().answer
        stands_in_for(answer, 10, work=lambda x: x)(lambda x: "stand-in")
        with standing_in():
            return [*map(answer, values)]

    assert answers(4, 6) == ["stand-in", "stand-in"]
    assert not install.cached()
    assert answers(4, 7, 0) == ["stand-in", 118, 111]
    assert answers(4) == [115]  # now it is cached


def test_a_stand_in_is_not_used_unless_allowed(install):
    answer = install.kernels().answer
    stands_in_for(answer, 10, work=lambda x: x)(lambda x: "stand-in")
    assert answer(1) == 112


_UNDER_ANOTHER_NUMBA = """
import sys, numba
numba.__version__ = "0.680.0"
from streamsketch.core import cached_files
from streamsketch.core.jit import routine
from toy.kernels import answer
twice = routine(lambda x: 2 * x)
print(answer(0), sum(answer.stats.cache_hits.values()), numba.njit(lambda: twice(2))())
print(cached_files(), "streamsketch.core.jit.dispatch" in sys.modules)
"""


@pytest.mark.slow
def test_an_untested_numba_gets_only_its_own_dispatcher_and_cache(install, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    program = [sys.executable, "-c", _UNDER_ANOTHER_NUMBA]
    for hits in 0, 1:
        printed = subprocess.check_output(program, cwd=install.folder.parent, env=environment)
        assert printed.decode().split() == ["111", str(hits), "4", "[]", "False"]


@inlined
def times(x, factor):
    return x * factor


@inlined
def field(row, index):
    return row[index]


@kernel
def with_constants(x):
    return times(x, 2) + times(x, 3) + field((x, 0.5), 1)


def test_a_helper_is_compiled_for_a_constant_only_if_it_needs_one(install, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert with_constants(2) == 10.5
    assert times.signatures == [(numba.int64, numba.int64)]
    assert times(np.uint64(2**63), np.uint64(2)) == 0  # from Python, with a kernel's arithmetic
