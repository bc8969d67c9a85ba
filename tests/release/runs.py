"""The runs that a release checkpoints. Their logs have grown by the time that they resume.

Recorded files depend on these cases and their events. Add cases, and change none.
"""

import gzip
import json
from itertools import pairwise

import numpy as np

import streamsketch as ss

#: Where the logs are while a release is recorded, since a checkpoint holds their absolute paths.
RECORDED_IN = "/tmp/streamsketch-release"
TOPIC = "release-edges"
BEFORE, AFTER = 200, 300


def events(count):
    """Return (op, src, dst, time) rows. Each fourth deletes an edge that came shortly before."""
    rng, rows = np.random.RandomState(3), []
    for i in range(count):
        u, v = f"user{rng.randint(25)}", int(rng.randint(5))
        rows.append(("-", *rows[i - 3][1:3], i) if i % 4 == 3 else ("+", u, v, i))
    return rows


def links(count):
    """Return (op, link, src, dst, time) rows that set, replace and remove forty rows."""
    rng, rows = np.random.RandomState(4), []
    for i in range(count):
        link, u, v = int(rng.randint(40)), f"user{rng.randint(25)}", int(rng.randint(9))
        rows.append(("-", link, None, None, i) if i % 5 == 4 else ("+", link, u, v, i))
    return rows


def _csv(header, rows):
    lines = (",".join("" if value is None else str(value) for value in row) for row in rows)
    return "".join(f"{line}\n" for line in (header, *lines))


def write_logs(folder, count):
    rows = events(count)
    inserts = [f"{u} {v} {t}\n" for op, u, v, t in rows if op == "+"]
    edges = "op,src,dst,time\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    texts = {
        "edges.csv": edges,
        "edges.jsonl": "".join(message + "\n" for message in messages(rows)),
        "contacts.txt": "".join(inserts),
        "faulty.csv": edges.replace("+,user1,", "?,user1,"),
        "points.csv": "x,y,z\n" + "".join(f"{i % 7}.5,{i % 5},{i % 3}\n" for i in range(count)),
    }
    named = [(op, f"link-{link}", *rest) for op, link, *rest in links(count)]
    # This graph never settles into one component, so each part of the log has changes.
    sparse = [(op, u, v + (t - 3 * (op == "-")) // 8, t) for op, u, v, t in rows]
    sparse = [(op, f"{u}-{v // 9}", v, t) for op, u, v, t in sparse]
    texts |= {
        "sparse.csv": _csv("op,src,dst,time", sparse),
        "links.csv": _csv("op,link,src,dst,time", links(count)),
        "named.csv": _csv("op,link,src,dst,time", named),
        # These two do not grow, so they can come first where the order of the records matters.
        "first-links.csv": _csv("op,link,src,dst,time", links(50)[::-1]),
        "first-edges.csv": _csv("op,src,dst,time", events(50)[::-1]),
    }
    for half in (0, 1):
        own = [row[1:] for row in rows if row[0] == "+" and row[2] % 2 == half]
        texts[f"half-{half}.csv"] = _csv("src,dst,time", own)
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())
    # This one does not grow. It is stored, not deflated, so that any zlib gives the same bytes.
    whole = "op,src,dst\n" + "".join(f"{op},{u},{v}\n" for op, u, v, _ in events(AFTER))
    (folder / "whole.csv.gz").write_bytes(gzip.compress(whole.encode(), 0, mtime=1))


def messages(rows):
    return [json.dumps(dict(zip(("op", "src", "dst", "time"), row, strict=True))) for row in rows]


def publish(topic, start, stop):
    for partition in (0, 1):
        topic.send(messages(events(stop)[start:])[partition::2], partition)


def publish_keyed(topic, start, stop):
    """Send to one of the topics in `KEYED`. A row is removed by a tombstone."""
    if "set" in topic.name:
        rows = events(stop)[start:]
        keyed = zip((row[2] for row in rows), messages(rows), strict=True)
    else:
        keyed = [
            (link, json.dumps({"src": u, "dst": v}) if op == "+" else None)
            for op, link, u, v, _ in links(stop)[start:]
        ]
    with topic.producer() as producer:
        for second, (key, value) in enumerate(keyed, 1_700_000_000 + start):
            place = {"partition": key % int(topic.name[-1]), "timestamp_ms": 1000 * second}
            producer.send(topic.name, value and value.encode(), b"%d" % key, **place)
        producer.flush()


def topic_of(case, broker, *stops):
    """Create a case's topic, and publish the events up to each of the stops in turn."""
    name = KEYED.get(case, TOPIC)
    topic = broker.topic(int(name[-1]) if case in KEYED else 2, name, retention_ms="-1")
    for start, stop in pairwise((0, *stops)):
        (publish_keyed if case in KEYED else publish)(topic, start, stop)
    return topic


def doubled(points):
    return 2 * points


#: The steps after which each run is stopped. The others read all that there is.
STOPS = {
    "mid-batch": 2,
    "gzip": 2,
    "window": 3,
    "timeline": 3,
    "timeline-window": 3,
    "topic-mid": 2,
}
FILES = ["file", "mid-batch", "gzip", "window", "timeline", "timeline-window", "until", "several"]
FILES += ["skipped", "projection", "function"]
#: These first read a shorter log to its end, so they stop in a batch that is not the first.
LATER = {"later-batch": "mid-batch", "later-window": "window"}
STOPS |= dict.fromkeys(LATER, 2)
FILES += LATER
TOPICS = ["topic", "topic-mid"]
COMMANDS = {
    "command": "components {}/edges.csv --exact-degree 8 --seed 3",
    "command-window": "components {}/contacts.txt --columns src,dst,time --window 1m --time-unit s",
    "command-top": "top {}/edges.csv --by vertex --threshold 0.1",
}

SET, UPSERT, WINDOW = {"mode": "set"}, {"mode": "upsert", "id": "link"}, {"window": 60}
STEPS, BY_KEY, HALVES = {"every": 35}, {"mode": "upsert"}, "half-0.csv half-1.csv"
#: Each case's files, or None for a topic, and its options. One with `every` is stopped in a batch.
#: The name says whether it has a feed, and whether it was following when it was recorded.
PLAIN = {
    "set": ("edges.csv", SET),
    "set-mid": ("edges.csv", SET | STEPS),
    "set-window": ("edges.csv", SET | WINDOW),
    "set-window-mid": ("edges.csv", SET | WINDOW | STEPS),
    "set-timeline": ("edges.csv", SET | WINDOW | {"every": "50s"}),
    "set-several": ("first-edges.csv edges.jsonl", SET | STEPS),
    "set-topic": (None, SET),
    "upsert": ("links.csv", UPSERT),
    "upsert-mid": ("named.csv", UPSERT | STEPS | {"prune": True}),
    "upsert-window": ("named.csv", UPSERT | WINDOW),
    "upsert-window-mid": ("links.csv", UPSERT | WINDOW | STEPS),
    "upsert-several": ("first-links.csv links.csv", UPSERT | STEPS),
    "upsert-topic": (None, BY_KEY),
    "upsert-topic-mid": (None, BY_KEY | STEPS),
    "upsert-topic-window": (None, BY_KEY | STEPS | {"window": "1m"}),
    "follow-window": ("half-0.csv", WINDOW),
    "follow-window-mid": ("half-0.csv", WINDOW | {"every": 20}),
    "feed": ("edges.csv", STEPS),
    "feed-unread": ("edges.csv", STEPS),
    "feed-window": ("half-0.csv", WINDOW | {"every": 20, "prune": True}),
    "feed-upsert-window": ("links.csv", UPSERT | WINDOW | STEPS),
    "halves-feed": (HALVES, WINDOW),
    "halves-set": (HALVES, SET | WINDOW | {"prune": True}),
}
STOPS |= {case: 3 for case, (_, choices) in PLAIN.items() if "every" in choices}
#: These topics keep each edge or row in one partition. The number of partitions ends the name.
KEYED = {"set-topic": "release-set-2", "upsert-topic": "release-upsert-2"}
KEYED |= dict.fromkeys(["upsert-topic-mid", "upsert-topic-window"], "release-upsert-1")
TOPICS += KEYED
FILES += [case for case in PLAIN if case not in KEYED]
#: A release may interleave these files in its own way, so only the end is the same in each.
INTERLEAVED = ["halves-feed", "halves-set"]
#: This run is abandoned, so its checkpoint holds the changes that nobody had taken.
ABANDONED = "feed-unread"
#: The last word of each is its output, which is recorded beside the checkpoint.
WATCHES = {
    "watch": "watch {0}/sparse.csv --exact-degree 8 --moved --output {0}/changes.jsonl",
    "watch-window": "watch {0}/half-0.csv --window 30s --prune --output {0}/expiries.csv",
    "watch-upsert": "watch {0}/links.csv --mode upsert --id link --window 1m -o {0}/rows.jsonl",
}


def pipeline(case, place, **options):
    """Return a case's pipeline and sketches. `place` is the logs' folder, or the topic's URL."""
    graph = [ss.Connectivity(exact_degree=8)]
    if case in PLAIN:
        names, choices = PLAIN[case]
        source = [place / name for name in names.split()] if names else place
        feed = graph[0].watch(moved=True) if "feed" in case else None
        built = ss.Pipeline(source, graph, **choices, **options)
        built.feed = feed  # which lives only while something refers to it
        return built, graph
    if case in TOPICS:
        every = {"every": 35} if case in STOPS else {}
        return ss.Pipeline(place, graph, **every, **options), graph
    edges, points = place / "edges.csv", place / "points.csv"
    contacts = ss.open_source(place / "contacts.txt", columns="src,dst,time")
    keys = [ss.DistinctCount(), ss.HeavyHitters(threshold=0.2)]
    source, sketches, choices = {
        "file": (edges, graph, {}),
        "mid-batch": (edges, graph, {"every": 35}),
        "gzip": (place / "whole.csv.gz", graph, {"every": 35}),
        "window": (contacts, graph, {"window": 60, "every": 35}),
        "timeline": (edges, graph, {"every": "50s"}),
        "timeline-window": (contacts, graph, {"every": "50s", "window": "1m"}),
        "until": (edges, graph, {"until": 250, "time_unit": "ms"}),
        "several": ([edges, place / "edges.jsonl"], graph + keys, {"by": "vertex"}),
        "skipped": (place / "faulty.csv", graph, {"on_error": "skip"}),
        "projection": (points, [ss.DistanceSums(8)], {"transform": ss.Projection(3, size=8)}),
        "function": (points, [ss.DistanceSums(3)], {"transform": doubled}),
    }[LATER.get(case, case)]
    return ss.Pipeline(source, sketches, **choices, **options), sketches
