"""Whole runs of the command line on a log that rotates, with kills among the rotations."""

import json
import logging.handlers
import random
import signal
import time
from contextlib import closing

import pytest
from support.oracles import spawn, wait_until

RECORDS = 3000


def record(number):
    """Return a row that joins two vertices or parts them again, a little out of order."""
    op, edge = ("-", number - 3) if number % 7 == 3 else ("+", number)
    return {"op": op, "src": edge // 5, "dst": 10_000 + edge // 2, "time": number ^ 1}


def text_of(path):
    return path.read_text() if path.exists() else ""


@pytest.mark.parametrize(
    "flags",
    [
        "--mode set",
        "--mode set --window 40 --lateness 2",
        "--where op='+' --window 25 --lateness 2",
    ],
)
@pytest.mark.slow
def test_a_feed_is_that_of_the_whole_log(cli, write, tmp_path, flags):
    # The last records join vertices that no other has, so the feed shows when they were read.
    rows = [*map(record, range(RECORDS))]
    rows += [{"op": "+", "src": 777_000 + n, "dst": 888, "time": RECORDS + 3 * n} for n in range(3)]
    lines = [json.dumps(row) for row in rows]
    flags = ["--columns", "op=op,src=src,dst=dst,time=time", *flags.split()]
    expected, found = tmp_path / "expected.jsonl", tmp_path / "found.jsonl"
    assert cli("watch", write("\n".join(lines), "whole"), *flags, "-o", expected).code == 0

    log, rng = write("", "log"), random.Random(0)
    saving = ["--checkpoint", tmp_path / "state", "--checkpoint-interval", "0.05s"]
    command = ["watch", log, "--follow", "-o", found, *flags, *saving]
    handler = logging.handlers.RotatingFileHandler(log, maxBytes=9000, backupCount=99)
    with closing(handler):
        for first in range(0, len(lines), 1001):
            last = first + 1001 >= len(lines)
            with spawn(*command) as process:
                try:
                    wait_until((tmp_path / "state").exists)
                    size = len(text_of(found))
                    for number, line in enumerate(lines[first : first + 1001]):
                        handler.emit(logging.makeLogRecord({"msg": line}))
                        time.sleep(0.001)
                        if number == 50:
                            wait_until(lambda size=size: len(text_of(found)) > size, 40)
                    time.sleep(rng.random() / 10)
                    if last:
                        wait_until(lambda: "777001" in text_of(found), 40)
                finally:
                    process.send_signal(signal.SIGINT if last else signal.SIGKILL)
                assert "warning" not in process.stderr.read()
    assert cli("watch", log, "-o", found, *flags, *saving).code == 0
    assert found.read_text() == expected.read_text()
