"""Many files that are open side by side, and followed files that are polled."""

import gzip
import json
import resource
import threading
import time
from contextlib import ExitStack, closing

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.oracles import wait_until

import streamsketch as ss

ROWS = 12_000
TEXT = "src,dst\n" + "".join(f"{i},{i + 1}\n" for i in range(ROWS))
TABLE = pa.table({"src": range(ROWS), "dst": range(1, ROWS + 1)})


def write_arrow(path):
    with pa.ipc.new_file(str(path), TABLE.schema) as file:
        file.write_table(TABLE, 1000)


WRITERS = {
    "csv": lambda path: path.write_text(TEXT),
    "gz": lambda path: path.write_bytes(gzip.compress(TEXT.encode())),
    "jsonl": lambda path: path.write_text("".join(json.dumps(r) + "\n" for r in TABLE.to_pylist())),
    "parquet": lambda path: pq.write_table(TABLE, path),
    "arrow": write_arrow,
}


@pytest.fixture
def few_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (2 * psutil.Process().num_fds() + 24, limits[1]))
    yield resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def opened(stack, path, count=1, **reading):
    source, reading = ss.open_source(path, threads=2), ss.Reading(**reading)
    return [stack.enter_context(closing(source.open(str(path), reading))) for _ in range(count)]


def is_caught_up(partition):
    done, total = partition.progress
    return done >= total


@pytest.mark.parametrize("kind", WRITERS)
def test_more_files_than_descriptors_are_read_in_small_batches(tmp_path, few_descriptors, kind):
    WRITERS[kind](path := tmp_path / f"log.{kind}")
    threads = threading.active_count()
    with ExitStack() as stack:
        read = {p: [] for p in opened(stack, path, few_descriptors + 1, open_at_once=2000)}
        while batches := {p: batch for p in read if (batch := p.next_batch()) is not None}:
            assert threading.active_count() <= threads + 4
            for partition, batch in batches.items():
                assert len(batch) < 0.6 * ROWS
                read[partition] += batch.src.tolist() if len(batch) else []
                if partition.progress and is_caught_up(partition):
                    assert len(read[partition]) == ROWS
    assert all(ends == list(range(ROWS)) for ends in read.values())
    assert threading.active_count() <= threads


def test_a_file_that_is_replaced_between_two_reads_is_refused(write, few_descriptors):
    path = write(TEXT + 4 * TEXT.partition("\n")[2])
    with ExitStack() as stack:
        *_, last = opened(stack, path, few_descriptors, open_at_once=2000)
        wait_until(lambda: len(last.next_batch()))
        write(path.read_text(), "other").replace(path)
        with pytest.raises(ss.InputError, match="truncated or replaced"):
            list(iter(last.next_batch, None))


def test_a_followed_file_at_its_end_answers_at_once(write):
    path = write("src,dst\n1,2\n3,")
    with ExitStack() as stack:
        (partition,) = opened(stack, path, follow=True)
        wait_until(lambda: len(partition.next_batch()))
        wait_until(lambda: not len(partition.next_batch()) and is_caught_up(partition))
        start = time.monotonic()
        assert not any(len(partition.next_batch()) for _ in range(200))
        assert time.monotonic() - start < 2
        assert is_caught_up(partition)


def test_a_followed_file_with_unread_bytes_is_never_caught_up(write):
    path, events = write(TEXT), 0
    with ExitStack() as stack, open(path, "a") as file:
        (partition,) = opened(stack, path, follow=True, open_at_once=2000)
        for copies in range(1, 5):
            events += len(partition.next_batch())
            while not is_caught_up(partition):
                events += len(partition.next_batch())
            assert events == copies * ROWS
            print(TEXT.partition("\n")[2], end="", file=file, flush=True)
