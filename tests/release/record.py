"""Records a release's interface and stored files in a new folder beside this one.

Install the release, with its test extra, in an environment of its own. Then, from a folder that is
not a checkout:

    PYTHONPATH=CHECKOUT/tests RELEASE_ENVIRONMENT/bin/python -m release.record COMMIT

Commit the folder as it is. A recorded release is never recorded again.
"""

import gzip
import io
import json
import pickle
import shutil
import sys
from contextlib import chdir, closing, contextmanager, redirect_stdout
from pathlib import Path

from distributed import Client
from support.brokers.broker import Broker

import streamsketch as ss
from streamsketch.cli import main

from . import HERE, interface, objects, outputs, runs, saved_files


def record(name):
    target, work = HERE / name, Path(runs.RECORDED_IN)
    if target.exists():
        sys.exit(f"{target} exists, and a release is recorded only once")
    work.mkdir()
    try:
        (draft := work / "draft").mkdir()
        with chdir(work), closing(Broker(work / "broker", may_be_external=False)) as broker:
            _record_objects(draft)
            _record_runs(draft, work, broker)
            _record_interface(draft, work, broker)
        shutil.move(draft, target)
    finally:
        shutil.rmtree(work)


@contextmanager
def cluster():
    """Start a Dask cluster in this process, which is quick."""
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(
        n_workers=2, threads_per_worker=1, memory_limit=0, protocol="tcp", **options
    ) as client:
        yield client


def _command(*arguments):
    sys.argv = ["streamsketch", *map(str, arguments)]
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), write_through=True)) as out:
        try:
            main()
        except SystemExit as end:
            if end.code:
                raise
    return [json.loads(line) for line in out.buffer.getvalue().splitlines()]


def _write(path, data):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)


def _write_json(path, entries):
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _record_objects(draft):
    for case in objects.SKETCHES:
        sketch = objects.sketch(case)
        _write(draft / "sketches" / f"{case}.sketch.gz", sketch.to_bytes())
        if "-" not in case:  # a pickle wraps the saved form, so one for each class is enough
            _write(draft / "sketches" / f"{case}.pickle.gz", pickle.dumps(sketch))
    compressed = {case: objects.quad_sketch(case) for case in objects.QUAD_SKETCHES}
    for case, sketch in compressed.items():
        _write(draft / "compressed" / f"{case}.sketch.gz", sketch.to_bytes())
    _write(draft / "compressed" / "plain.pickle.gz", pickle.dumps(compressed["plain"]))
    _write_json(draft / "compressed.json", {c: objects.answers(s) for c, s in compressed.items()})
    results = objects.results()
    for name, result in results.items():
        _write(draft / "results" / f"{name}.pickle", pickle.dumps(result))
    answers = {name: objects.answers(result) for name, result in results.items()}
    _write_json(draft / "results.json", answers)


def _record_runs(draft, work, broker):
    runs.write_logs(work, runs.BEFORE)
    by_topic = {runs.KEYED.get(case): case for case in runs.TOPICS}
    urls = {name: runs.topic_of(case, broker, runs.BEFORE).url for name, case in by_topic.items()}
    stopped, lines = {}, runs.COMMANDS | runs.WATCHES
    for case in [*runs.FILES, *runs.TOPICS, *lines]:
        folder = work / f"checkpoints-{case}"
        if case in lines:
            words = lines[case].format(work).split()
            _command(*words, "--checkpoint", folder, "--json")
            if case in runs.WATCHES:
                _write(draft / "watched" / f"{case}.gz", Path(words[-1]).read_bytes())
        else:
            _run(case, urls[runs.KEYED.get(case)] if case in runs.TOPICS else work, folder)
        data = max(folder.glob("checkpoint-*")).read_bytes()
        stopped[case] = {"events": json.loads(saved_files.read(data)[1]["state"])["events"]}
        _write(draft / "checkpoints" / f"{case}.gz", data)
    _write_json(draft / "checkpoints.json", stopped)
    with cluster() as client:
        sharded = ss.ShardedConnectivity(client, 3, seed=5, exact_degree=8)
        sharded.run(work / "edges.csv")
        sharded.save(draft / "shards")


def _run(case, place, folder):
    if case in runs.LATER:
        runs.write_logs(place, runs.BEFORE // 2)
        runs.pipeline(case, place, checkpoint=folder)[0].run()
        runs.write_logs(place, runs.BEFORE)
    options = {"follow": True} if "follow" in case else {}
    if case == runs.ABANDONED:
        options["checkpoint_interval"] = 1e-9
    pipeline, _ = runs.pipeline(case, place, checkpoint=folder, **options)
    with closing(iter(pipeline)) as steps:
        for step, _ in enumerate(steps, 1):
            if step == runs.STOPS.get(case, "follow" in case):
                if case == runs.ABANDONED:
                    break
                pipeline.stop()


def _record_interface(draft, work, broker):
    outputs.write_inputs(work)
    printed = {}
    for line in outputs.COMMANDS:
        printed[line] = outputs.command(line, _command, work, broker=broker.address)
    _write_json(draft / "printed.json", printed)
    _write_json(draft / "service.json", outputs.service(work))
    declared = interface.python_names() | interface.sources("edges.csv") | interface.commands()
    _write_json(draft / "interface.json", declared)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    record(sys.argv[1])
