"""The examples run, the documents' code gives what it shows, and an installed wheel works."""

import doctest
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.oracles import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: The stubs are needed at run time, since they say where each public name is.
SHIPPED = (".py", ".pyi", ".typed")
#: Something that each example must print.
EXAMPLES = {
    "blizzard.py": "worst hour: 09 February",
    "communities.py": "after the split: [800, 700, 500]",
    "digits.py": "withdrawn: 179 images",
    "entity_resolution.py": "entity 5 leaves entity 0: ['mail:b', 'shop:4']",
    "ring_alert.py": "passed 50 members at event",
    "fraud_rings.py": "after the retraction: False [5, 3]",
    "spectral_clustering.py": "after the deletes: clusters of [2500, 1700]",
    "sqlite_connector.py": "resumed: the sketch equals a fresh run",
    "table_diff.py": "row 9999999 has balance",
}


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_example(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert EXAMPLES[name] in capsys.readouterr().out


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture
def beside_the_data(tmp_path, monkeypatch):
    (tmp_path / "replay_data").symlink_to(ROOT / "replay_data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("beside_the_data")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_in_the_documents(page):
    code = "\n".join(blocks(page, "pycon"))
    test = doctest.DocTestParser().get_doctest(code, {"__name__": "page"}, page.name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


@pytest.mark.usefixtures("beside_the_data")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_commands_in_the_documents(page, cli):
    for session in "".join(blocks(page, "console")).split("$ streamsketch ")[1:]:
        command, _, shown = session.partition("\n")
        result = cli(*shlex.split(command))
        assert (result.code, result.out.split()) == (0, shown.split()), command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_a_wheel_runs_outside_the_checkout(tmp_path):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(
        ROOT,
        copy,
        ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "site"),
    )
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, copy], check=True)
    assert {
        path.relative_to(site).as_posix().replace("streamsketch_", "")
        for path in site.glob("streamsketch*/**/*")
        if path.suffix in SHIPPED
    } == {
        path.relative_to(copy).as_posix()
        for top in ("streamsketch", "connectors")
        for path in (copy / top).rglob("*")
        if path.suffix in SHIPPED
    }
    # Without the site module, an editable install of the checkout cannot stand in for the wheel.
    libraries = Path(np.__file__).parents[1]
    environment = os.environ | {"PYTHONPATH": f"{site}{os.pathsep}{libraries}"}
    command = [
        sys.executable,
        "-S",
        "-m",
        "streamsketch",
        "components",
        "--json",
        copy / "replay_data" / "planted.csv",
    ]
    assert (
        json.loads(subprocess.check_output(command, env=environment, cwd=tmp_path))["components"]
        == 5
    )
