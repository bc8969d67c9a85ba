import csv
import gzip
import json
import os
import pty
import subprocess
import sys

import pytest
from support.oracles import ROOT, events_of, live_graph, spawn, summary

import streamsketch as ss

FLIGHTS = ROOT / "replay_data" / "flights.csv"
PLANTED = ROOT / "replay_data" / "planted.csv"


def test_the_real_log_matches_networkx(cli):
    with FLIGHTS.open() as file:
        events = [(row["src"], row["dst"], int(row["op"] + "1")) for row in csv.DictReader(file)]
    expected = {"events": len(events)} | summary(live_graph(events))
    expected |= {"columns": {"op": "op", "src": "src", "dst": "dst"}, "warnings": []}
    assert cli("components", FLIGHTS, "--json").json == expected
    assert cli("components", FLIGHTS, "--json", "--exact-degree", 0, "--seed", 7).json == expected


def test_a_table_for_a_person(cli):
    assert cli("components", PLANTED).out.splitlines()[1:3] == [
        "vertices     2,000",
        "components       5",
    ]


@pytest.mark.parametrize("name", ["log.csv", "log.jsonl", "log.parquet"])
def test_a_generated_log_has_its_planted_answer(cli, tmp_path, name):
    planted = cli("generate", "ring", "--vertices", 301, "-o", tmp_path / name, "--json").json
    assert planted == summary(live_graph(events_of(tmp_path / name)))
    assert planted.items() <= cli("components", tmp_path / name, "--json").json.items()


def test_commands_in_a_pipe():
    with spawn("generate", "--components", 7, text=False) as generate:
        compressed = gzip.compress(generate.stdout.read())
    process = spawn("components", "-", "--json", stdin=subprocess.PIPE, text=False)
    assert json.loads(process.communicate(compressed)[0])["components"] == 7


def test_saved_sketches_merge_subtract_and_stand_in_for_logs(cli, write, tmp_path):
    logs = write("src,dst\n1,2\n", "a.csv"), write('{"src": "2", "dst": "x"}\n', "b.jsonl")
    a, b, both, back = (tmp_path / name for name in ("a", "b", "both", "back"))
    for log, sketch in zip(logs, (a, b), strict=True):
        cli("components", log, "--save", sketch, "--seed", 5)
    assert cli("merge", a, b, "-o", both).code == cli("subtract", both, b, "-o", back).code == 0
    assert ss.load(back) == ss.load(a)
    expected = {"events": 2, "vertices": 3, "components": 1, "isolated": 0, "largest": 3}
    for sources in ([both], [a, b], [logs[1], a], logs):
        assert cli("components", *sources, "--json").json.items() >= expected.items()
    assert {"kind": "Connectivity", "seed": 5, "vertices": 3}.items() <= cli(
        "info", both, "--json"
    ).json.items()
    assert cli("components", a, "--seed", 6).is_refusal("seed: 6 and 5")
    assert cli("components", a, "--window", "1d").is_refusal("no times")
    assert cli("components", write(a.read_bytes()[:-1])).is_refusal("truncated")


LABELS = ["=1+1", "'=x", "@a", "+b", "-c", -7, "007", ' a, "b"\n', "#x", "NA", 2**64 - 1, "\x1b[2J"]


@pytest.mark.parametrize("name", ["out.csv", "out.jsonl", "out.parquet"])
def test_labels_round_trip_through_output(cli, tmp_path, name):
    g = ss.Connectivity()
    g.insert(LABELS[:-1], LABELS[1:])
    g.save(tmp_path / "g")
    assert cli("forest", tmp_path / "g", "--output", tmp_path / name).code == 0
    assert events_of(tmp_path / name) == list(g.spanning_forest())


def test_no_label_can_run_as_a_formula(cli, write, tmp_path):
    path = write('src,dst\n=cmd(),@a\n+b,-c\n-7,"\tx"\n')
    cli("components", path, "--output", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as file:
        vertices = {row["vertex"] for row in csv.DictReader(file)}
    assert vertices == {"'=cmd()", "'@a", "'+b", "'-c", "-7", "'\tx"}


def test_skipped_rows_are_counted_and_kept(cli, write, tmp_path):
    path = write('op,src,dst\n+,a,b\n+,c\n?,=x,y\n+,"d,e\n+,b,f\n')
    result = cli("components", path, "--json", "--on-error", "skip", "--rejects", tmp_path / "bad")
    assert (result.json["events"], result.json["skipped"], result.json["largest"]) == (2, 3, 3)
    kept = list(map(json.loads, (tmp_path / "bad").read_text().splitlines()))
    assert [(row["where"][-6:], row["record"]) for row in kept] == [
        ("line 3", "+,c"), ("line 4", "?,=x,y"), ("line 5", '+,"d,e'),
    ]  # fmt: skip


def test_a_negative_edge_gets_a_warning(cli, write):
    result = cli("components", write("- a b\n"), "--json")
    assert (result.json["components"], result.json["negative_edges"]) == (2, 1)
    assert "warning: left out at least 1 edge" in result.err


def test_a_failed_decode_has_its_own_exit_status_and_still_saves(cli, write, tmp_path):
    path = write("".join(f"- {u} {v}\n" for u in range(400) for v in range(u)))
    result = cli("components", path, "--save", tmp_path / "g")
    assert (result.code, result.out, ss.load(tmp_path / "g").events) == (3, "", 79_800)


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--output out.xlsx", ".parquet"),
        ("--save no/such/folder", "does not exist"),
        ("--format dot", "--format"),
        ("--columns src,where", "no role 'where'"),
        ("--columns src=who", "no column is named 'who'"),
        ("--encoding klingon", "--encoding"),
        ("--threads 0", "threads"),
        ("--on-error maybe", "--on-error"),
        ("missing.csv", "no such file"),
        (".", "folder"),
    ],
)
def test_bad_flags(cli, flags, word):
    assert cli("components", PLANTED, *flags.split()).is_refusal(word)


def test_a_source_is_never_overwritten(cli, write):
    path = write("a,b\n", "log.csv")
    assert cli("components", path, "--output", path).is_refusal("overwritten")


def test_a_terminal_gets_a_progress_bar_and_no_raw_control_characters(write):
    ours, theirs = pty.openpty()
    path = write('src,dst\n"\x1b]0;title\x07",b\n')
    process = spawn(
        "forest", path, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    screen = b""
    with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/output"):  # noqa: PT012
        while True:
            screen += terminal.read(4096)
    assert process.wait() == 0
    assert "━" in screen.decode()
    assert r"\x1b]0;title\x07" in screen.decode()


def test_the_first_run_says_that_it_compiles(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with spawn("distinct", PLANTED, "--by", "vertex", env=environment) as process:
        first_line = process.stderr.readline()
        process.kill()
    assert "compiling" in first_line


def test_help_does_not_import_the_numerical_libraries():
    program = (
        "import sys, streamsketch.cli; print({'numpy', 'numba', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_a_third_party_source_is_found_through_its_entry_point(cli, tmp_path, monkeypatch):
    (tmp_path / "echo.py").write_text(
        "import streamsketch as ss\n"
        "def source(url): return ss.open_source([tuple(url[7:].split('-'))])\n"
    )
    (metadata := tmp_path / "echo-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: echo\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[streamsketch.sources]\necho = echo:source\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert cli("forest", "echo://a-b", "--json").json["forest"] == [
        {"src": "a", "dst": "b", "weight": 1}
    ]


def test_every_public_name_resolves():
    assert all(hasattr(ss, name) for name in ss.__all__)
