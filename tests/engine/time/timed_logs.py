"""Logs of (src, dst, time) rows with known answers, and ways to write and follow them."""

import json
import threading
from contextlib import contextmanager

import streamsketch as ss

EPOCH, HOUR, DAY = 1_700_000_000, 3600, 86_400


def chains(count=200):
    """Chains of ten vertices form over 40 days. Each takes nine hours, and so fits a day."""
    rows = [
        (f"c{chain}-{link}", f"c{chain}-{link + 1}", EPOCH + chain * DAY // 5 + link * HOUR)
        for chain in range(count)
        for link in range(9)
    ]
    return sorted(rows, key=lambda row: row[2])


def ring(seconds=20_000, *, wrong_time=None):
    """A ring of 100 hosts, one link of which is renewed each second. Row 5,000 can be misdated."""
    rows = [(second % 100, (second + 1) % 100, EPOCH + second) for second in range(seconds)]
    if wrong_time is not None:
        rows[4999] = (*rows[4999][:2], wrong_time)
    return rows


def as_csv(rows, header="src,dst,time\n"):
    return header + "".join(",".join(map(str, row)) + "\n" for row in rows)


def as_messages(rows):
    return [json.dumps({"src": src, "dst": dst, "time": time}) for src, dst, time in rows]


def dealt(write, rows, files):
    return [write(as_csv(rows[number::files]), f"part-{number}.csv") for number in range(files)]


def append(path, *rows):
    with path.open("a") as file:
        file.write(as_csv(rows, ""))


@contextmanager
def following(source, sketch, **options):
    """Run a follower on a thread, and yield its pipeline. Its errors are raised at the end."""
    pipeline, errors = ss.Pipeline(source, sketch, follow=True, **options), []

    def run():
        try:
            pipeline.run()
        except BaseException as error:
            errors.append(error)

    (thread := threading.Thread(target=run)).start()
    try:
        yield pipeline
    finally:
        pipeline.stop()
        thread.join()
        if errors:
            raise errors[0]
