"""Each stand-in must do exactly what its kernel does."""

import sys
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamsketch as ss
from streamsketch.core import frozen, hashing
from streamsketch.core.labels import kernels as label_kernels
from streamsketch.core.labels import table_kernels
from streamsketch.core.labels.table import LabelTable
from streamsketch.graphs import stand_ins, union_find  # noqa: F401
from streamsketch.graphs.connectivity import boruvka_kernels
from streamsketch.graphs.incidence import kernels, list_kernels, log_kernels
from streamsketch_connectors.formats import words
from streamsketch_connectors.formats.delimited import sample
from streamsketch_connectors.records.values.kernels import suspects
from streamsketch_connectors.text import kernels as text_kernels
from streamsketch_connectors.text.fields import Dialect

MODULES = (hashing, label_kernels, table_kernels, union_find, boruvka_kernels, kernels)
MODULES += (list_kernels, log_kernels, text_kernels, words)


@contextmanager
def only_stand_ins():
    """Call each stand-in unless it declines outright, and yield the names of those called."""
    called = set()

    def replacement(name, kernel):
        def call(*arguments):
            if kernel.stand_in.work(*arguments) == sys.maxsize:
                return kernel(*arguments)
            called.add(name)
            return kernel.stand_in.function(*arguments)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module in MODULES:
            for name, kernel in list(vars(module).items()):
                if getattr(kernel, "stand_in", None):
                    patch.setattr(module, name, replacement(name, kernel))
        yield called


def plain(value):
    if isinstance(value, tuple | list):
        return [*map(plain, value)]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tolist()
    return value


def check(function, *arguments):
    expected = plain(function(*arguments))
    with only_stand_ins() as called:
        assert plain(function(*arguments)) == expected
    return called


ODD = ["007", "-0", "+1", "1\n", "é", "9" * 19, "x" * 33, -1, 2**63 - 1, 2**63, -(2**63)]
LABELS = (
    st.integers(0, 12)
    | st.sampled_from([*ODD, str(-(2**63) - 1)])
    | st.text("ab1", min_size=1, max_size=3)
)
DELTAS = st.integers(-2, 3) | st.sampled_from([70_000, -70_000, 2**29, 10**9])


def components(batches, parameters):
    graph = ss.Connectivity(**parameters)
    states = []
    for src, dst, delta in batches:
        graph.update(src, dst, delta)
        states += [graph.to_bytes(), graph._table.arrays[0].copy()]
    return states, (graph - graph.copy() + graph).to_bytes()


@given(
    st.lists(st.lists(st.tuples(LABELS, LABELS, DELTAS), min_size=1, max_size=60), max_size=4),
    st.fixed_dictionaries(
        {
            "exact_degree": st.integers(0, 6),
            "samplers": st.integers(1, 7),
            "seed": st.integers(0, 9),
        }
    ),
)
def test_the_state_is_the_same_bit_for_bit(batches, parameters):
    check(components, [[*map(list, zip(*batch, strict=True))] for batch in batches], parameters)


@pytest.mark.parametrize(
    "spell",
    [lambda v: v, lambda v: v.astype(np.int32), lambda v: v << 40, lambda v: np.char.mod("v%d", v)],
)
def test_many_blocks_with_hubs_give_the_same_state_and_forest(spell):
    rng = np.random.default_rng(0)
    src, dst = spell(rng.zipf(1.4, 6000) % 3000), spell(rng.integers(3000, size=6000))

    def answer():
        graph = ss.Connectivity(exact_degree=40, threads=2)
        for _ in range(7):  # enough to fill the log
            graph.insert(src, dst)
        graph.update(src[:2000], dst[:2000], -7)
        return graph.to_bytes(), graph.components().to_arrow(), graph.spanning_forest().to_arrow()

    assert check(answer) >= {"partition", "gather", "merged", "fold_block", "join_lists", "find"}


def decoded(src, dst, delta, seed=0):
    (graph := ss.Connectivity(exact_degree=0, seed=seed)).update(src, dst, delta)
    found = graph._decode()
    return found.roots, found.forest, found.negative


@given(
    st.lists(
        st.tuples(LABELS, LABELS, st.sampled_from([-1, 1, 2, 10**7])), min_size=1, max_size=12
    ),
    st.integers(0, 9),
)
def test_cuts_are_sampled_alike(events, seed):
    src, dst, delta = map(list, zip(*events, strict=True))
    assert "sample_cuts" in check(decoded, [*src, "p"], [*dst, "q"], [*delta, 1], seed)


def test_vertices_whose_ids_are_the_same_are_told_apart_alike():
    ids = hashing.salted(frozen(np.arange(200_000)), hashing.salts(0, 1)[0]) >> np.uint64(34)
    order = np.argsort(ids)
    twins = np.flatnonzero(np.diff(ids[order]) == 0)
    (a, c), (b, d) = order[twins[:2]], order[twins[:2] + 1]
    assert "sample_cuts" in check(decoded, [a, a, b, c], [b, d, c, 1], [1, 2, 3, 4])


def test_a_collision_is_refused_alike():
    def outcome():
        table, known = LabelTable(), ss.Batch(key=["a", 5]).columns["key"]
        table.add(known)
        with pytest.raises(ss.LabelCollisionError) as refusal:
            table.add(ss.Batch(key=["b", int(known.keys[0]), "c"]).columns["key"])
        clash = ss.Batch(key=[int(known.keys[0]), 5, "a"]).columns["key"]
        return str(refusal.value), table.labels.to_list(), table.look_up(clash)

    assert "add_absent" in check(outcome)


PIECES = [*'ab1,,;  \t\n\n\r""#%[]\\\x1a\xa0\ufeff\x7f']
TEXTS = st.lists(st.sampled_from(PIECES), max_size=60).map(lambda text: "".join(text).encode())


@given(TEXTS, st.sampled_from(", \t;\n"), st.integers(-1, 40))
def test_text_is_split_alike(text, delimiter, limit):
    def split():
        dialect = Dialect(delimiter, "#")
        fields = dialect.split(text, [2, 0])
        columns = [column.view("large_binary").to_pylist() for column in fields.columns]
        survey = text_kernels.survey(np.frombuffer(text, np.uint8), ord(delimiter))
        return columns, fields.records, fields.comments, dialect.whole_records(text, limit), survey

    assert check(split) == {"survey", "split", "unquote"}


@given(TEXTS, st.sampled_from(["", ","]), st.booleans())
def test_words_are_split_alike(text, separator, is_free_form):
    syntax = words.Syntax(
        separator=separator, comment="#", has_quotes=True, is_free_form=is_free_form
    )
    arguments = np.frombuffer(text, np.uint8), syntax._kinds, is_free_form
    assert check(lambda: words._split(*arguments)) == {"_split"}


NUMERALS = st.lists(st.sampled_from(["-", "7", "0", "00", ".", ",", "e+", "E+", "e"]), max_size=5)


@given(st.lists(NUMERALS.map("".join) | st.sampled_from(["7,000", "7.000", "x" * 15]), min_size=1))
def test_the_same_labels_are_suspect(texts):
    may_be_word = frozen(np.arange(2**16) % 2 == 0)
    for text in [texts, *zip(texts)]:
        arguments = *ss.Batch(key=["a", *text]).columns["key"].arrays, may_be_word
        assert plain(suspects.stand_in.function(*arguments)) == plain(suspects(*arguments))


@given(st.lists(TEXTS, max_size=12).map(b"\n".join), st.integers(1, 3))
def test_the_first_records_are_those_of_the_whole_text(text, count):
    dialect = Dialect(",", "#")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "ROWS", count)
        first = sample._first_records(text, dialect)
    assert plain(first) == plain(dialect.split(text, []).records[:count])
