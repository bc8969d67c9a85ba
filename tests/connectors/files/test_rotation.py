"""Files that are rotated or truncated while they are read."""

import os
import time
from contextlib import closing

import pytest
from support.oracles import wait_until

import streamsketch as ss
from streamsketch_connectors.text.streams import ByteStream


def lines(start, stop):
    return "".join(f"+,v{i:06},v{i + 1:06}\n" for i in range(start, stop))


def overwrite(path, text):
    """Do what a truncation and new writes do between two looks: the file is never seen shorter."""
    with open(path, "r+") as file:
        file.write(text)


def follow(source, events, **options):
    steps = iter(ss.Pipeline(source, g := ss.Connectivity(), follow=True, **options))
    assert next(steps).events == events
    return steps, g


@pytest.mark.parametrize("kept", [0, 500], ids=["all new", "the same start"])
def test_a_truncated_file_that_regrows_past_the_offset_is_refused(write, kept):
    log = write(lines(0, 1000))
    steps, g = follow(log, 1000)
    overwrite(log, lines(0, kept) + lines(5000, 7000))
    with pytest.raises(ss.InputError, match="truncated or replaced"):
        next(steps)
    assert g.events == 1000


def test_a_file_that_is_truncated_during_one_read_is_refused(write):
    log = write(lines(0, 1000))
    with closing(ByteStream(str(log), None)) as stream:
        assert len(stream.read(4096) + stream.read(4096)) == 8192
        os.truncate(log, 100)
        with pytest.raises(ss.InputError, match="truncated or replaced"):
            stream.read(4096)


@pytest.mark.parametrize("how", ["rename", "rename and create", "truncate"])
def test_a_rotation_leaves_a_checkpoint_that_the_rerun_heeds(write, tmp_path, how):
    log, folder = write(lines(0, 10)), tmp_path / "state"
    steps, g = follow(log, 10, checkpoint=folder, checkpoint_interval="1h")
    if how == "truncate":
        os.truncate(log, 0)
    else:
        with open(log, "a") as file:
            file.write(lines(10, 15))
        log.rename(tmp_path / "log.1")
    if how == "rename and create":
        write(lines(100, 200))
    with pytest.raises(ss.InputError, match=r"renamed|truncated"):
        list(steps)
    assert g.events == (10 if how == "truncate" else 15)
    write(lines(100, 200))
    with pytest.raises(ss.CheckpointError, match="rewritten"):
        ss.run(log, ss.Connectivity(), checkpoint=folder)

    write(lines(0, 15) + lines(100, 200))  # the old file and the new, joined
    assert ss.run(log, ss.Connectivity(), checkpoint=folder).events == 115


def test_a_renamed_file_is_not_a_new_one_of_its_glob(write, tmp_path):
    log, source = write(lines(0, 10), "log"), ss.open_source(write("", "log.0").with_name("log*"))
    with closing(source.open(str(log), ss.Reading(follow=True))) as partition:
        wait_until(lambda: len(partition.next_batch()))
        log.rename(tmp_path / "log.1")
        assert source.partitions() == [str(log), f"{log}.0"]
        write(lines(10, 20), "log")
        with pytest.raises(ss.InputError, match="replaced"):
            source.open(str(log), ss.Reading(follow=True))


def test_appends_of_any_size_are_followed(write):
    log, text = write(lines(0, 1)), lines(1, 600)
    steps, _ = follow(log, 1, every=1)
    with closing(steps), open(log, "a") as file:
        for start, stop in zip([0, 7, 4000, 4100], [7, 4000, 4100, None], strict=True):
            print(text[start:stop], end="", file=file, flush=True)
            time.sleep(0.03)
        assert [next(steps).events for _ in range(599)] == list(range(2, 601))
