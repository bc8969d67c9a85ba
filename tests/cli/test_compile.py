"""`streamsketch compile`, and what a first run compiles."""

import json
import os
import re
import subprocess
import sys
from importlib import import_module

import pytest
from support.oracles import ROOT, spawn

from streamsketch.cli import commands
from streamsketch.cli.rehearsals import FAMILIES
from streamsketch.core.jit import cache, digest

FLIGHTS = ROOT / "replay_data" / "flights.csv"


def cold(folder, *arguments):
    """Run a command on a cache of its own, and return its JSON and whether it compiled."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    with spawn(*arguments, "--json", env=environment) as process:
        out, err = process.communicate()
    assert process.returncode == 0, err
    return json.loads(out), "compiling kernels" in err


@pytest.mark.slow
def test_a_first_small_run_compiles_nothing_and_saves_the_same_bytes(cli, tmp_path):
    first, later = tmp_path / "first.sketch", tmp_path / "later.sketch"
    answer = cli("components", FLIGHTS, "--save", later, "--json").json
    assert cold(tmp_path, "components", FLIGHTS, "--save", first) == (answer, False)
    assert not list(tmp_path.rglob("*.nbc"))
    assert first.read_bytes() == later.read_bytes()


def test_a_command_stands_for_its_family_and_brings_what_that_needs(cli):
    result = cli("compile", "components", "--json")
    assert result.json["families"] == ["readers", "connectivity"]
    assert "note: compiling connectivity (2 of 2)" in result.err
    assert cli("compile", "graphs").is_refusal("'graphs'", "connectivity")


def test_every_command_that_reads_events_has_a_family():
    known = {*FAMILIES, *(name for family in FAMILIES.values() for name in family.commands)}
    assert commands.SUMMARIES.keys() - known == {"compile", "merge", "subtract"}


def test_kernels_that_cannot_be_saved_fail_the_command(cli, monkeypatch):
    monkeypatch.setitem(cache.FILES, "a kernel", None)
    assert cli("compile", "readers").is_refusal("could not be saved")


def kernels():
    for top, package in ("streamsketch", "streamsketch"), ("connectors", "streamsketch_connectors"):
        for path in (ROOT / top).rglob("*.py"):
            module = ".".join([package, *path.relative_to(ROOT / top).with_suffix("").parts])
            for name in re.findall(r"^@kernel\ndef (\w+)", path.read_text(), re.MULTILINE):
                yield getattr(import_module(module), name)


_LIST_USED = """
import atexit, sys
from streamsketch.cli import main
from streamsketch.core import cached_files
atexit.register(lambda: print(*(path.name for path in cached_files())))
main()
"""


@pytest.mark.slow
def test_every_kernel_is_compiled_or_is_part_of_one_that_is():
    # This shares the suite's cache, so it compiles little that other tests would not.
    printed = subprocess.check_output([sys.executable, "-c", _LIST_USED, "compile"], text=True)
    used = {tuple(name.split(".")[:2]) for name in printed.splitlines()[-1].split()}
    functions = [kernel.py_func for kernel in kernels()]
    direct = [f for f in functions if (f.__module__.rpartition(".")[2], f.__name__) in used]
    reached = {part for function in direct for part in digest.reached_from(function)}
    assert [f"{f.__module__}.{f.__name__}" for f in functions if f not in reached] == []
