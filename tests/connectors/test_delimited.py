"""Delimited text as people save it."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.oracles import edge_counts, events_of

import streamsketch as ss
from streamsketch_connectors.text import chunks
from streamsketch_connectors.text.fields import Dialect

LOG = "op,src,dst\n+,a,b\n+,b,Zoë\n-,a,b\n"
EVENTS = [("a", "b", 1), ("b", "Zoë", 1), ("a", "b", -1)]
PATH = [(1, 2, 1), (2, 3, 1), (3, 4, 1)]


@pytest.mark.parametrize(
    "content",
    [
        LOG,
        LOG.rstrip(),
        LOG.replace("\n", "\r\n") + "\x1a",
        LOG.replace("\n", "\r"),
        LOG.replace("\n", "\r\r\n"),
        LOG.replace("\n", "\n\n,,\n"),
        LOG.replace("\n", ",,\n"),
        LOG.replace(",", ";"),
        LOG.replace(",", "\t"),
        LOG.replace(",", "|"),
        LOG.replace(",", "   "),
        LOG.replace(",", " ,\N{NO-BREAK SPACE}"),
        LOG.replace("op,src,dst", " Action , SOURCE,Target Id"),
        LOG.replace("op,src,dst", "type,from,to").replace("+", "Add").replace("-", "REMOVE"),
        LOG.replace("op,src,dst", "op,u,v").replace("+", "insert").replace("-", "delete"),
        LOG.replace("op,src,dst", "op,node1,node2").replace("+", "1").replace("-", "-1"),
        LOG.replace("op,", "delta,").replace("+", "+1").replace("-", "-1.0"),
        LOG.replace("op,src,dst\n", ""),
        LOG.replace("op,src,dst\n", "").replace(",", " "),
        "# " + LOG,
        "# made by a script\n" + LOG.replace("-,", "  # a remark\n-,"),
        "Links, as exported\n\n" + LOG,
        "Links,,\n,,\n" + LOG,
        "sep=;\n" + LOG.replace(",", ";"),
        LOG.replace("-,", "\N{BYTE ORDER MARK}op,src,dst\n-,"),
        'note,dst,op,src\n"x, ""y""\nz",b,+,"a"\n5" disk,Zoë,"+", "b"\n,b,-,a\n',
        ",op,src,dst,time\n0,+,a,b,soon\n1,+,b,Zoë,\n2,-,a,b\n",
        *(LOG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
    ids=range(32),
)
def test_the_same_log_saved_in_many_ways(write, content):
    assert events_of(write(content)) == EVENTS


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 3\n3 4\n",
        "1\t2\n2  3\n 3 \t4 \n",
        "1\t\t2\n2\t\t3\n3\t\t4\n",
        "1 2 0,5\n2 3 1,5\n3 4 2,5\n",
        "1;2;0,5\n2;3;1,5\n3;4;2,5\n",
        "1, 2\n2, 3\n3, 4\n",
        "1 2 {'a': 1, 'b': 2}\n2 3 {'a': 1, 'b': 2}\n3 4 {'a': 1, 'b': 2}\n",
        "% a remark\n1 2\n% another\n2 3\n3 4\n",
        "# Nodes: 4 Edges: 3\r\n# FromNodeId\tToNodeId\r\n1\t2\r\n2\t3\r\n3\t4\r\n",
        "My little graph\n1 2\n2 3\n3 4\n",
        "rater,ratee,rating,timestamp\n1,2,-1,5.5\n2,3,1,6.5\n3,4,-1,7\n",
        "id,buyer,seller\n7,1,2\n8,2,3\n9,3,4\n",
        "Source,Target,Type,Weight\n1,2,Undirected,-1\n2,3,Undirected,1\n3,4,Undirected,1\n",
        "2024-01-01 10:00,1,2\n2024-01-02 10:00,2,3\n2024-01-03 10:00,3,4\n",
        "src,dst\n1,2\nsrc,dst\n2,3\n3,4\n",
    ],
    ids=range(15),
)
def test_plain_edge_lists(write, content):
    assert events_of(write(content)) == PATH


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("x#1 x#2\nx#2 y\n", [("x#1", "x#2"), ("x#2", "y")]),
        ("NA null\n007 7\n", [("NA", "null"), ("007", 7)]),
        ("a b\nu v\nv w\n", [("a", "b"), ("u", "v"), ("v", "w")]),
        ("New York City,Boston\n", [("New York City", "Boston")]),
        ("New York\tSan José\n", [("New York", "San José")]),
        ('"New York" "San José"\n', [("New York", "San José")]),
        ("src,dst\n%a,0x10\n+5,1e3\n", [("%a", "0x10"), ("+5", "1e3")]),
        ("", []),
        ("src,dst\n", []),
        ("# nothing yet\n\n", []),
    ],
    ids=range(10),
)
def test_labels_are_read_as_written(write, content, edges):
    assert events_of(write(content)) == [(*edge, 1) for edge in edges]


def test_both_directions_count_as_one_edge(write):
    assert len(edge_counts(events_of(write("0 1\n1 0\n1 2\n2 1\n3 0\n")))) == 3


def test_text_after_a_million_integers(write):
    path = write("".join(f"{i} {i + 1}\n" for i in range(10**6)) + "abc 7\n007 x\n")
    ss.run(path, g := ss.Connectivity())
    assert g.components().sizes == [10**6 + 2, 2]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("5 x 1 2\n6 x 2 3\n7 x 3 4\n", {"columns": "time,_,src,dst"}),
        ("b,a\n2,1\n3,2\n4,3\n", {"columns": "src=a,dst=B"}),
        ("b,a\n2,1\n3,2\n4,3\n", {"columns": {"src": "2", "dst": "1"}}),
        ("src,dst,action\n1,2,click\n2,3,view\n3,4,buy\n", {"columns": "op=_"}),
        ('"a" "b"\n"1" 1 2\n"2" 2 3\n"3" 3 4\n', {"columns": "_,src,dst"}),
        ("op,src,dst\n0,1,2\n0,2,3\n0,3,4\n", {"ops": "0,1"}),
        ("1:2\n2:3\n3:4\n", {"delimiter": ":"}),
        ("4 3\n1 2\n2 3\n3 4\n", {"skip_rows": 1}),
        ("4 3\n1 2\n2 3\n3 4\n", {"header": True}),
        ("c a remark\n1 2\n2 3\nc x\n3 4\n", {"comment": "c"}),
    ],
    ids=range(10),
)
def test_options(write, content, options):
    assert events_of(write(content), **options) == PATH


def test_bipartite_keeps_the_columns_apart(write):
    assert events_of(write("1 1\n"), bipartite=True) == [("left:1", "right:1", 1)]


def test_a_code_page_is_named_and_not_guessed(cli, write):
    path = write(LOG.encode("cp1252"))
    assert cli("components", path).is_refusal("line 3", "--encoding")
    assert events_of(path, encoding="cp1252") == EVENTS
    assert events_of(write("src,dst,note\n1,2,café\n".encode("cp1252"))) == [(1, 2, 1)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("op,src,dst\n+,a,b\n+,a,\n", ["line 3", "dst is missing"]),
        ("1 2\n\n# c\r\n3\n4 5\n", ["line 4", "dst is missing"]),
        ("1\t2\t5\n1\t\t5\n", ["line 2", "dst is missing"]),
        ('op,src,dst\n+,"a\nb",c\n*,a,b\n', ["line 4", "unknown operation '*'"]),
        ("+ a b\n? c d\n", ["line 2", "unknown operation"]),
        ("op,src,dst\n1,a,b\n0,a,b\n", ["line 3", "--ops"]),
        ("src,dst,delta\na,b,1.5\n", ["line 2", "not an integer"]),
        ("src,dst,delta\na,b,1.000\n", ["line 2", "not an integer"]),
        ("src,dst,delta\na,b,1\na,b,2000000000\n", ["line 3", "limit"]),
        ("src,dst\na,b\nSmith, John,Bob\n", ["line 3", "3 fields"]),
        ("src dst time\na b 1\na 2\n", ["line 3", "2 fields"]),
        ('src,dst\n"a,b\nc,d\n', ["line 2", "quote"]),
        ("op,src,dst,delta\n+,a,b,2\n", ["line 1", "--columns"]),
        ("src,dst,op,operation,Op\na,b,+,+,+\n", ["line 1", "--columns op=op"]),
        ("a b\nfrom to\nc d\n", ["--skip-rows 1", "--no-header"]),
        ("1\n2\n3\n", ["line 1", "--columns"]),
        ("a b\n" + "x" * (2 << 20), ["line 2", "--max-line"]),
        (b"a b\n\0\1\2\3" * 9, ["NUL", "--format"]),
        ("<?xml version='1.0'?>\n<graphml>\n", ["XML"]),
        ("digraph {\na -> b\n}\n", ["Graphviz"]),
    ],
    ids=range(20),
)
def test_bad_input_names_the_file_the_line_and_the_cause(cli, write, content, words):
    assert cli("components", write(content)).is_refusal("log.txt", *words)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("28840 574 13\n28840 164 779\n28860 447 763\n", "--columns time,src,dst"),
        ("1 2 1\n2 3 1\n1 2 -1\n", "--columns src,dst,op"),
        ("5 6 1\n" * 200_000 + "5 6 -1\n", "--columns src,dst,op"),
        ("1 5 6\n1 6 7\n-1 5 6\n", "--columns op,src,dst"),
        ("1 5 6\n1 6 7\n0 5 6\n", "--ops 1,0"),
        ("src,dst\na,b\n#python,#rust\n", "--comment none"),
        ("#python #rust\n", "--comment none"),
        ("src,dst\n1,2.0\n", "'2.0'"),
        ("a b\nNew York c\nd e\n", "line 2: not every row"),
    ],
    ids=range(9),
)
def test_a_doubtful_reading_gets_a_warning_that_names_the_flag(cli, write, content, words):
    result = cli("components", write(content))
    assert result.code == 0
    assert words in next(line for line in result.err.splitlines() if line.startswith("warning"))


def test_columns_chosen_without_a_header_are_reported(cli, write):
    assert "src is column 1, dst is column 2" in cli("components", write("a b 3\n")).err
    assert "column" not in cli("components", write(LOG)).err


@pytest.mark.parametrize(
    "names",
    [
        "source,target,2019,2020,2021",
        "from,to,2021-01,2021-02,2021-03",
        "source,target,0,1,2",
        "exporter,importer,2021,2020,2019",
        "src,dst,2019,total,note",
    ],
)
def test_a_header_may_name_columns_by_numbers(write, names):
    part = f"{names}\nDE,FR,10,2000,7\nUS,CA,3,4,1\nFR,ES,5,5,2\n"
    expected = [("DE", "FR", 1), ("US", "CA", 1), ("FR", "ES", 1)]
    assert events_of(write(part)) == expected
    assert events_of(write(part * 2)) == expected * 2


def test_such_a_header_alone_or_under_another(write):
    assert events_of(write(names := "source,target,2019,2020\n")) == []
    assert events_of(write(f"Details,,Values,\n{names}DE,FR,10,12\n")) == [("DE", "FR", 1)]


@pytest.mark.parametrize(
    "content",
    [
        "from,to,5\nof,the,9\n",
        "from,to,2019\nof,the,2020\n",
        "a,b,2019,2020\nc,d,7,8\n",
        "a,b,1,2,3\nc,d,7,1,4\n",
        "a,b,2019,2020,2021\nc,d,2001,2002,2005\n",
        "node1,node2,2019\nnode3,node4,5\n",
    ],
)
def test_a_first_record_with_such_numbers_stays_a_record(write, content):
    expected = [(*line.split(",")[:2], 1) for line in content.splitlines()]
    assert events_of(write(content)) == expected


FIELDS = st.text('ab7 ,;"\n\r#é', min_size=1, max_size=6)


@given(
    st.lists(st.tuples(FIELDS, FIELDS, FIELDS), min_size=1),
    st.sampled_from(",;\t "),
    st.integers(1, 40),
)
def test_agrees_with_the_csv_module_wherever_the_chunks_end(
    tmp_path_factory, rows, delimiter, size
):
    rows = [(f"x{a}", f"y{b}", c) for a, b, c in rows]
    writer = csv.writer(file := io.StringIO(), delimiter=delimiter, quoting=csv.QUOTE_ALL)
    writer.writerows([("src", "dst", "note"), *rows])
    path = tmp_path_factory.getbasetemp() / "quoted.csv"
    path.write_bytes(file.getvalue().encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK_SIZE", size)
        patch.setattr(chunks, "_HEAD_SIZE", 1)
        assert events_of(path, delimiter=delimiter) == [(a, b, 1) for a, b, _ in rows]


@given(
    st.lists(st.sampled_from(["a,1\n", "b,2\r\n", "a 1\n", "c", ",", " ", "\r", "\n"]), min_size=1),
    st.sampled_from(", "),
)
def test_the_two_parsers_agree(pieces, delimiter):
    data, dialect = "".join(pieces).encode(), Dialect(delimiter, "#")
    general = [column.to_pylist() for column in dialect.split(data, [1, 0]).columns]
    plain = dialect.split_plain(data, [1, 0], 2)
    assert plain is None or [column.to_pylist() for column in plain] == general
