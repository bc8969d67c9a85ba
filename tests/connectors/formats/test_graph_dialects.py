"""Graph files as people and other programs write them, and the ones that must be refused."""

import json
import re

import pytest
from support.graph_files import groups, read

import streamsketch as ss


def graphml(body, keys=""):
    return f'<?xml version="1.0"?>\n<graphml>{keys}\n<graph>\n{body}\n</graph></graphml>'


def gexf(edges, nodes="", graph=""):
    return f"<gexf><graph {graph}><nodes>{nodes}</nodes>\n<edges>{edges}</edges></graph></gexf>"


ABC = [["a", "b"], ["c"]]
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
EDGE = '<edge source="a" target="b"/>'
#: A description, and the file's name, content and components.
FILES = {
    "Pajek after a comment": (
        "comment.net",
        '% note\n*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Edges\n1 2\n',
        ABC,
    ),
    "Pajek with no labels": ("a", "*vertices 3\n*arcs\n1 2\n*edges\n", [[1, 2], [3]]),
    "Pajek with some labels": ("a", "*Vertices 3\n2 b\n*Edges\n1 2\n", [[1, "b"], [3]]),
    "Pajek with a repeated label": (
        "a",
        '*Vertices 3\n1 "x"\n2 "y"\n3 "x"\n*Edges\n1 2\n',
        [[1, 2], [3]],
    ),
    "Pajek counted from 0": ("a", "*Vertices 3\n0 a\n1 b\n2 c\n*Edges\n0 1\n", ABC),
    "Pajek with drawing options": (
        "a",
        '*Network n\n*Vertices 3\n 1 "O"Neil" 0.1 0.2 box\n 2 "*b c"\n 3 c\n'
        '*Arcs :1 "likes"\n2: 1 2 -1 c Red l "x y"\n',
        [["*b c", 'O"Neil'], ["c"]],
    ),
    "Pajek lists": ("a", "*Vertices 5\n*Edgeslist\n1 2 -3\n4\n", [[1, 2, 3], [4], [5]]),
    "Pajek matrix": ("a", "*Vertices 3\n*Matrix\n0 0.5\n0\n0 0 0\n0 0 0\n", [[1, 2], [3]]),
    "Pajek two-mode matrix": ("a", "*Vertices 5 2\n*Matrix\n1 0 0\n0 0 1\n", [[1, 3], [2, 5], [4]]),
    "Pajek project": (
        "a.paj",
        "*Partition p\n*Vertices 3\n1\n1\n2\n*Network n\n*Vertices 3\n*Edges\n1 2\n"
        "*Vector v\n*Vertices 3\n2 3\n",
        [[1, 2], [3]],
    ),
    "GML with brackets on their own lines": (
        "a",
        'Creator "x [y"\nVersion 1\ngraph\n[\n directed 0\n node\n [\n id 1\n ]\n node\n [\n id 2\n'
        " ]\n node [ id 5 ]\n edge\n [\n source 2\n target 1\n ]\n]\n",
        [[1, 2], [5]],
    ),
    "GML with edges first, nested lists and comments": (
        "a",
        '# a "comment\ngraph[edge[source 0 target 1 graphics[Line[point[source 2]]]] # ]\n'
        'node[graphics[id 7 label "x"] id 0 label "a" note "two\n] lines"]\n'
        'node[id 1 label "b"]node[id 2 label "c" note "a \\"b\\" c"]]',
        ABC,
    ),
    "GML from igraph": (
        "a",
        'graph [ node [ id 0 name "a" ] node [ id 1 name "&quot;b" ] edge [ source 0 target 1 ] ]',
        [['"b', "a"]],
    ),
    "GML with a repeated label": (
        "a",
        'graph [ node [ id 0 label "x" ] node [ id 1 label "x" ] ]',
        [[0], [1]],
    ),
    "GraphML with a nested graph and yEd's shapes": (
        "a",
        graphml(
            '<node id="a"><data key="d"><y:Shape><y:node id="no"/></y:Shape></data>'
            f'<graph><node id="b"/><node id="c"><port name="p"/></node></graph></node>{EDGE}'
        ),
        ABC,
    ),
    "GraphML with attributes that sound like roles": (
        "a",
        graphml(
            f'{NODES}<edge source="a" target="b"><data key="s">c</data>'
            '<data key="o">-</data></edge>',
            '<key id="s" for="edge" attr.name="source"/><key id="o" for="edge" attr.name="op"/>',
        ),
        ABC,
    ),
    "GraphML with prefixes, after blank lines and a comment": (
        "a",
        '\n\n<!-- x --><!DOCTYPE graphml SYSTEM "graphml.dtd"><g:graphml><g:graph><g:node id="c"/>'
        '<g:edge source="a" target="b"/></g:graph></g:graphml>',
        ABC,
    ),
    "GraphML in a declared encoding": (
        "a",
        '<?xml version="1.0" encoding="Shift_JIS"?><graphml><graph><node id="東"/></graph>'
        "</graphml>".encode("shift_jis"),
        [["東"]],
    ),
    "GraphML on one long line": ("a", graphml(NODES + " " * (2 << 20) + EDGE), ABC),
    "GEXF with nested nodes": (
        "a",
        gexf(EDGE, '<node id="a"><nodes><node id="b"/><node id="c"/></nodes></node>'),
        ABC,
    ),
    "D3's places": (
        "a",
        '{"links": [{"source": 1, "target": 0}], "nodes": [{"name": "a"}, {"name": "b"}, '
        '{"name": "c"}]}',
        ABC,
    ),
    "places beside ids": (
        "a",
        '{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "links": [{"source": 0, "target": 1}]}',
        ABC,
    ),
    "places of nameless nodes": ("a", '{"nodes": [{}, {}, {}], "links": [[0, 1]]}', [[0, 1], [2]]),
    "links by name": (
        "a",
        '{"nodes": [{"id": 1, "name": "a"}, {"id": 2, "name": "b"}, {"id": 3, "name": "c"}],\n'
        '"edges": [{"from": "a", "to": "b", "x": NaN}]}',
        ABC,
    ),
    "links that hold their nodes": (
        "a",
        '{"nodes": ["a", "b", "c"], "links": [{"source": {"id": "a"}, "target": {"id": "b"}}]}',
        ABC,
    ),
    "JSON Graph Format": (
        "a",
        '{"graph": {"nodes": {"a": {}, "b": {}, "c": {"label": "C"}}, '
        '"edges": [{"source": "a", "target": "b"}]}}',
        ABC,
    ),
    "Cytoscape's one list": (
        "a",
        '{"elements": [{"data": {"id": "a"}}, {"data": {"id": "e", "source": "a", "target": "b"}},'
        '{"data": {"id": "b"}}, {"data": {"id": "c"}}]}',
        ABC,
    ),
    "events that mention nodes": (
        "a",
        '{"src": "a", "dst": "b", "nodes": [1]}\n{"src": "c", "dst": "c", "nodes": [2]}\n',
        ABC,
    ),
    "DIMACS colouring": ("a", "c x\n\nc\np edge 3 2\nn 1 5\ne 1 2\n", [[1, 2], [3]]),
    "DIMACS flow": ("a", "p max 3 1\nn 1 s\nn 3 t\nc x\na 1 2 9", [[1, 2], [3]]),
    "PACE": ("a.gr", "p tw 3 1\n1 2\n", [[1, 2], [3]]),
    "SIF": ("relation.sif", "A\tpp\tB\nC\tpp\tD\nE\tpp\tF\n", [["A", "B"], ["C", "D"], ["E", "F"]]),
    "SIF with many targets": ("a.sif", "a x b c\nd\n", [["a", "b", "c"], ["d"]]),
    "SIF with spaces in names": ("a.sif", "a b\tis in\tc\t\nd e\t\t\n", [["a b", "c"], ["d e"]]),
    "SIF with a header": (
        "a.sif",
        "PARTICIPANT_A\tINTERACTION_TYPE\tPARTICIPANT_B\tSOURCE\na\tx\tb\tKEGG\nc\n",
        ABC,
    ),
    "an edge list named SIF": ("a.sif", "a b\nc c\n", ABC),
    "adjacency lists": ("lists.adjlist", "1 2 3\n4 5 6\n", [[1, 2, 3], [4, 5, 6]]),
    "lists with commas": ("a.adj", "a b,c,d\ne,,\n", [["a b", "c", "d"], ["e"]]),
    "an edge list named as lists": ("a.adj", "1 2 9\n1 3 9\n", [[1, 2, 3]]),
    "lists with colons": ("a", "a: b, c\nd:\n", [["a", "b", "c"], ["d"]]),
    "lists with arrows": ("a", "a -> b c\nd ->\n", [["a", "b", "c"], ["d"]]),
    "lists that Python printed": ("a", "a: ['b', 'c']\nd: []\n", [["a", "b", "c"], ["d"]]),
    "lists with comments": ("a.adjlist", "# x\na b # y z\nc\n", ABC),
    "incidence matrix": ("matrix.csv", ",p,q,r\nx,1,0,0\ny,0,1,1\n", [["p", "x"], ["q", "r", "y"]]),
    "matrix with a corner and blanks": ("a", "id;a;b;c\na;;0,5;\nb;0,5;;\nc;;;\n", ABC),
    "matrix with its rows in another order": ("a", ",a,b,c\nc,0,0,0\nb,1,0,0\na,0,0,0\n", ABC),
    "matrix from R": (
        "a",
        '"X1" "X2" "a.b"\n"1" 0 1 NA\n"2" 1 0 0\n"a b" 0 0 0\n',
        [[1, 2], ["a b"]],
    ),
    "a triangle under a title": ("a", "Ties\n,A,B,C\na\nb,1\nc,0,0\n", ABC),
    "a full table of counts": ("a", ",p,q,r\nx,3,4,5\ny,1,2,3\n", [["p", "q", "r", "x", "y"]]),
    "an edge list with a filtered index": ("a", ",x,y\n3,0,1\n7,0,2\n", [[0, 1, 2]]),
    "matrix with no row labels": ("a", "a,b,c\n0,1,0\n1,0,0\n0,0,0\n", ABC),
    "matrix with no labels": ("a", "0 1 0 0\n1 0 0 0\n0 0 0 1\n0 0 1 0\n", [[0, 1], [2, 3]]),
    "matrix of booleans": ("a", ",a,b,c\na,False,True,False\nb,True,False,False\nc,,,\n", ABC),
    "counts of species at sites": (
        "a",
        "plant,p,q,r,s\nx,4,0,0,0\ny,0,7,0,0\nz,0,0,0,0\n",
        [["p", "x"], ["q", "y"], ["r"], ["s"], ["z"]],
    ),
    "an edge list with an index": ("a", ",x,y\n0,0,1\n1,1,0\n2,2,2\n", [[0, 1], [2]]),
    "a weighted edge list with an index": (
        "a",
        ",x,y,z\n0,0,1,0.0\n1,0,2,0.0\n2,0,3,1.5\n",
        [[0, 1, 2, 3]],
    ),
    "Network Repository": (
        "one-percent.mtx",
        "%MatrixMarket matrix coordinate pattern symmetric\n% 3 3 2\n2 1\n3 1\n",
        [[1, 2, 3]],
    ),
    "Network Repository with weights": (
        "a.mtx",
        "%MatrixMarket matrix coordinate integer symmetric\n% 2 4 4\n2 1 7\n3 1 7\n",
        [[1, 2, 3], [4]],
    ),
    "sizes in a comment too": (
        "a.mtx",
        "%%MatrixMarket matrix coordinate integer general\n% 9 9 9\n3 3 1\n2 1 7\n",
        [[1, 2], [3]],
    ),
}


@pytest.mark.parametrize("case", FILES)
def test_dialects(write, case):
    name, content, expected = FILES[case]
    assert groups(write(content, name)) == expected


LAUGHS = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
#: A description, the content, and words of the message.
BAD_FILES = {
    "entities": (
        f'<!DOCTYPE graphml [<!ENTITY e0 "x">{LAUGHS}]><graphml>&e12;</graphml>',
        ["line 1", "entities"],
    ),
    "an entity in another file": (
        '<!DOCTYPE gexf [<!ENTITY e SYSTEM "other.txt">]><gexf>&e;</gexf>',
        ["entities"],
    ),
    "deep XML": (graphml("<node id='a'><graph>" * 100_000), ["line 4", "nested"]),
    "deep XML that is passed over": (graphml("<desc>" * 100_000), ["line 4", "nested"]),
    "deep JSON": ('{"nodes": [' + "[" * 100_000, ["line 1", "nested"]),
    "deep GML": ("graph [\n" + "a [\n" * 100_000, ["not closed"]),
    "other XML": ("<?xml version='1.0'?>\n<svg/>", ["line 2", "'svg'"]),
    "truncated XML": (graphml(EDGE)[:-12], ["line 5", "truncated"]),
    "no target": (graphml(f'{EDGE}\n<edge source="a"/>'), ["line 5", "dst is missing"]),
    "no id": (graphml("<node/>"), ["line 4", "no id"]),
    "a hyperedge": (graphml("<hyperedge/>"), ["line 4", "hyperedge"]),
    "two graphs": (graphml("</graph>\n<graph>"), ["line 5", "--member 1"]),
    "another encoding": (graphml('<node id="é"/>').encode("cp1252"), ["line 4", "--encoding"]),
    "a bad time": (gexf('<edge source="a" target="b" start="soon"/>'), ["line 2", "'soon'"]),
    "GML's stray end": ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", ["line 3", "'2'"]),
    "GML's repeated id": ("graph [\nnode [ id 1 ]\nnode [ id 1 ] ]", ["line 3", "two vertices"]),
    "GML with no quotes": ("graph [\nnode [ id 1 label a b ]\n]", ["line 2", "quotes"]),
    "truncated GML": ("graph [\nnode [ id 1 ]\nnode [", ["line 2", "truncated"]),
    "GML's encoding": ('graph [\nnode [ id 1 label "é" ] ]'.encode("cp1252"), ["line 2", "UTF-8"]),
    "Pajek's stray end": ("*Vertices 2\n*Edges\n1 2\n1 3\n", ["line 4", "'3' is not a vertex"]),
    "Pajek's extra vertex": ("*Vertices 1\n1 a\n2 b\n", ["line 3", "promises"]),
    "Pajek's short matrix": ("*Vertices 2\n*Matrix\n0 1\n", ["2 by 2"]),
    "Pajek's events": ("*Vertices 2\n*Events\nTI 1\n", ["line 2", "*Events"]),
    "Pajek's huge header": ("*Vertices 999999999999\n", ["too many"]),
    "truncated JSON": ('{"nodes": [],\n"links": [{"source": 1,', ["line 2", "truncated"]),
    "no links": ('{"nodes": [{"id": 1}]}', ["links"]),
    "a null end": ('{"links": [\n{"source": 1, "target": null}]}', ["line 2", "dst is missing"]),
    "truncated DIMACS": ("p edge 5 3\ne 1 2\n", ["promises 3 edges"]),
    "DIMACS's stray end": ("p edge 2 1\ne 1 3\n", ["line 2", "1 to 2"]),
    "a formula": ("c x\np cnf 2 1\n1 -2 0\n", ["line 2", "formula"]),
    "a matrix with a word": (",a,b,c\na,0,1,0\nb,1,0,one\nc,0,0,0\n", ["line 3", "'one'"]),
    "a matrix with a repeated label": (",a,b,a\na,0,1,0\nb,1,0,0\na,0,0,0\n", ["line 4", "'a'"]),
    "UCINET": ("DL N=3\nFORMAT=EDGELIST1\nDATA:\n1 2\n", ["UCINET"]),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_bad_graph_files(cli, write, case):
    content, words = BAD_FILES[case]
    assert cli("components", write(content)).is_refusal("log.txt", *words)


def test_bad_records_can_be_skipped(cli, write):
    path = write("a pp b\nc pp\nd\n", "a.sif")
    assert cli("components", path).is_refusal("line 2", "no target")
    answer = cli("components", path, "--on-error", "skip", "--json").json
    assert (answer["skipped"], answer["vertices"]) == (1, 4)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("a b c d\nb a\nc a d\nd\ne\n", "--format adjlist"),
        (",1,2,3\n1,0,1,0\n2,1,0,1\n", "--bipartite"),
        (",p,q\nx,0,1\ny,1,0\n", "--bipartite"),
    ],
)
def test_a_doubtful_reading_is_announced_and_its_advice_works(cli, write, content, advice):
    assert "warning: " in (err := cli("components", write(content)).err)
    assert advice in err
    followed = cli("components", write(content), *advice.split())
    assert (followed.code, "warning" in followed.err) == (0, False)


MISPLACED_LABELS = {
    "text last": ("a,b,c,id\n0,1,0,a\n1,0,0,b\n0,0,0,c\n", 4),
    "text in the middle": ("a,id,b,c\n0,a,1,0\n1,b,0,0\n0,c,0,0\n", 2),
    "numbers last": ("1,2,3,id\n0,1,0,1\n1,0,0,2\n0,0,0,3\n", 4),
    "numbers last, with no heading": ("1,2,3,\n0,1,0,1\n1,0,0,2\n0,0,0,3\n", 4),
    "as R names columns": ("X1,X2,X3,id\n0,1,0,1\n1,0,0,2\n0,0,0,3\n", 4),
    "after a name": ("name,id,1,2,3\na,1,0,1,0\nb,2,1,0,0\nc,3,0,0,0\n", 2),
    "after an index": (",id,a,b,c\n0,a,0,1,0\n1,b,1,0,0\n2,c,0,0,0\n", 2),
    "last, with an index": (",7,8,9,id\n0,0,1,0,7\n1,1,0,0,8\n2,0,0,0,9\n", 5),
}


@pytest.mark.parametrize("case", MISPLACED_LABELS)
def test_a_matrix_whose_labels_are_not_first_is_not_read_as_edges(cli, write, case):
    content, column = MISPLACED_LABELS[case]
    refusal = cli("components", write(content, "ties.csv"))
    assert refusal.is_refusal("line 1", f"column {column};", "--format csv")


def test_what_looks_like_such_a_matrix_can_be_read_as_edges(cli, write):
    path = write(MISPLACED_LABELS["text last"][0], "ties.csv")
    assert cli("components", path, "--format", "csv", "--json").json["events"] == 4
    named = write("source,target,1,2,3\n7,1,0,0,1\n7,2,0,1,0\n8,3,1,0,0\n", "named.csv")
    assert groups(named) == [[1, 2, 7], [3, 8]]


def test_the_totals_of_a_matrix_are_not_vertices(write):
    with pytest.warns(ss.StreamSketchWarning, match="'All'"):
        assert groups(write(",a,b,c,All\na,0,1,0,1\nb,1,0,0,1\nc,0,0,2,2\nAll,1,1,2,4\n")) == ABC


def test_a_matrix_market_file_with_no_sizes(write):
    with pytest.warns(ss.StreamSketchWarning, match="isolated"):
        assert groups(write("%MatrixMarket matrix coordinate pattern symmetric\n2 1\n")) == [[1, 2]]


def test_one_of_several_graphs(write):
    assert groups(write("*Vertices 1\n*Vertices 2\n*Edges\n1 2\n"), member="2") == [[1, 2]]
    assert groups(write("graph [ node [ id 1 ] ]\ngraph [ node [ id 2 ] ]"), member="1") == [[1]]
    with pytest.raises(ss.InputError, match="from 1 to 1"):
        groups(write(graphml(EDGE)), member="2")


def test_attributes_are_columns(write):
    keys = (
        '<key id="w" for="edge" attr.name="weight"><default>2</default></key>'
        '<key id="k" for="edge" attr.name="km"/><key id="t" for="edge" attr.name="time"/>'
    )
    edge = '<edge source="{}" target="b"><data key="k">7</data><data key="t">{}</data></edge>'
    path = write(graphml(edge.format("a", 1) + edge.format("c", 2), keys))
    assert read(path, optional=["weight"])[1] == {("a", "b", 2): 1, ("b", "c", 2): 1}
    assert ("a", "b", 7) in read(path, optional=["weight"], columns="weight=km")[1]
    assert groups(path, until=1) == [["a", "b"]]


def test_weights_by_other_names_and_missing_ones(write):
    links = [{"source": "a", "target": "b", "value": 3}, {"source": "b", "target": "c"}]
    with pytest.warns(ss.StreamSketchWarning, match="weight of 1"):
        found = read(write(json.dumps({"links": links})), optional=["weight"])
    assert found[1] == {("a", "b", 3): 1, ("b", "c", 1): 1}
    assert read(write("p min 2 1\na 1 2 0 9 4\n"), optional=["weight"])[1] == {(1, 2, 4): 1}
    matrix = "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 {}\n"
    assert read(write(matrix.format(0.5)), optional=["weight"])[1] == {(1, 2, 0.5): 1}
    signed = write(matrix.format(-0.5))
    assert read(signed, optional=["weight"], columns="weight=_")[1] == {(1, 2): 1}
    metis = write("2 1 1\n2 7\n1 7\n", "a.graph")
    assert read(metis, optional=["weight"])[1] == {(1, 2, 7): 1}
    assert read(metis, optional=["weight"], columns="weight=_")[1] == {(1, 2): 1}


@pytest.mark.parametrize(
    ("name", "template"),
    [
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 {}\n"),
        ("out.a", "% sym posweighted\n1 2 {}\n"),
        ("a.net", "*Vertices 2\n*Edges\n1 2 {}\n"),
        ("a.csv", ",a,b\na,0,{}\nb,0,0\n"),
    ],
)
def test_weights_that_are_ignored_are_announced(write, name, template):
    assert sum(read(write(template.format(1), name), optional=["unweighted"])[1].values()) == 1
    path = write(template.format(5), name)
    with pytest.warns(ss.StreamSketchWarning, match="weights are ignored") as caught:
        expected = read(path, optional=["unweighted"])
    advice = re.search("columns='(.*)'", str(caught[0].message))[1]
    assert read(path, optional=["unweighted"], columns=advice) == expected


def test_where_and_strict(cli, write):
    assert groups(write("a pp b\nb pd c\n", "a.sif"), where="interaction == 'pp'") == [["a", "b"]]
    pajek = write("*Vertices 3\n1 a\n2 b\n3 c\n*Edges\n1 2 10\n2 3 9\n")
    assert groups(pajek, where="weight > 9.5", strict=True) == ABC
    matrix = write(",a,b,c\na,0,1,0\nb,1,0,0\nc,0,0,0\n")
    assert cli("components", matrix, "--strict").is_refusal("--format matrix")
    assert groups(matrix, strict=True, format="matrix") == ABC
    assert cli("components", write("2 1\n2\n1\n", "a.graph"), "--where", "x > 1").is_refusal(
        "METIS"
    )
    assert cli("info", write(gexf(EDGE)), "--json").json["format"] == "gexf"


@pytest.mark.parametrize(
    ("times", "inside", "live"),
    [
        ('start="2" end="4"', "", [2, 3, 4]),
        ('startopen="2" endopen="5"', "", [3, 4]),
        ('start="2" end="5" endopen="true"', "", [2, 3, 4]),
        ('start="-Infinity" end="2.0"', "", [1, 2]),
        ('timestamp="5"', "", [5, 6]),
        ('intervals="&lt;[1, 2]; [4, 5)&gt;"', "", [1, 2, 4]),
        (
            'start="1"',
            '<spells><spell start="5"/><spell start="2" end="3"/></spells>',
            [2, 3, 5, 6],
        ),
        ("", '<slices><slice start="1" end="3"/><slice start="3" end="4"/></slices>', [1, 2, 3, 4]),
        ("", "", [1, 2, 3, 4, 5]),
    ],
)
@pytest.mark.parametrize("kind", ["double", "integer"])
def test_an_edge_is_live_during_its_spells(write, times, inside, live, kind):
    edge = f'<edge source="a" target="b" {times}>{inside}</edge>'
    nodes = '<node id="a" start="1"/><node id="b" end="5"/>'
    path = write(gexf(edge, nodes, f'mode="dynamic" timeformat="{kind}"'))
    assert [t for t in range(7) if groups(path, until=t) == [["a", "b"]]] == live
    assert (groups(path) == [["a", "b"]]) == (6 in live)


def test_spells_of_dates_make_a_timeline(cli, write):
    edges = (
        '<edge source="b" target="c" start="2024-01-03"/>'
        '<edge source="a" target="b" start="2024-01-01" end="2024-01-01"/>'
    )
    path = write(gexf(edges, NODES, 'timeformat="date"'))
    steps = cli("components", path, "--every", "1d", "--json").lines
    assert [step["components"] for step in steps] == [2, 3, 2]
    assert groups(path, until="2024-01-01T23:00") == ABC
    assert "--until" in cli("components", path).err
