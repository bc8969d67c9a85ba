"""Runs every command and asks every route, and describes the answers as `interface` does."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager

import httpx
from support.oracles import wait_until

import streamsketch as ss

from . import saved_files

#: Each runs with --json, in a folder that `write_inputs` has filled.
COMMANDS = [
    "components edges.csv --save out.sketch",
    "components edges.csv --every 20",
    "components edges.csv --every 20s --window 30s",
    "components edges.csv --until 20",
    "components faulty.csv --on-error skip",
    "forest edges.csv --save out.sketch",
    "bipartite edges.csv --save out.sketch",
    "mincut edges.csv --save out.sketch",
    "mincut edges.csv --bridges",
    "mst weights.csv --save out.sketch",
    "sparsify edges.csv --save out.sketch",
    "sparsify edges.csv --verify --bss 4",
    "spanner edges.csv --save out.sketch",
    "spanner edges.csv --verify",
    "spanner edges.csv --passes 2",
    "spanner edges.csv --method baswana-sen --stretch 3",
    "top keys.csv --save out.sketch",
    "top edges.csv --by vertex",
    "top edges.csv --by edge",
    "sample keys.csv --save out.sketch",
    "sample edges.csv --by edge",
    "distinct keys.csv --save out.sketch",
    "recover keys.csv --save out.sketch",
    "recover edges.csv --by edge",
    "density points.csv --bandwidth 2 --at 1,2 --save out.sketch",
    "density points.csv --bandwidth 2 --at 1,2 --method sample --save out.sketch",
    "drift points.csv moved.csv",
    "drift points.csv moved.csv --bounds 0,20",
    "info graph.sketch",
    "generate -o generated.csv",
    "simulate --sizes 8",
    "simulate connectivity edges.csv",
    "simulate peeling edges.csv",
    "publish edges.csv kafka://{broker}/copy",
    "watch edges.csv --save out.sketch",
    "watch edges.csv --moved --window 5s",
    "watch edges.csv --output watched.jsonl",
    "members edges.csv --vertex 0 --save out.sketch",
    "path edges.csv --from leaf --to 9 --save out.sketch",
    "diff edges.csv --since 20",
    "diff graph.sketch weights.csv",
    "info edges.csv",
    "info faulty.csv",
    "components edges.csv --mode set",
    "components edges.csv --mode upsert --id src",
    "compile keys",
]
QUESTIONS = ["/connected?a=0&b=1", "/component?vertex=0", "/component?vertex=unknown"]
QUESTIONS += ["/summary", "/top", "/distinct", "/health"]
QUESTIONS += ["/members?vertex=0", "/path?a=leaf&b=9", "/tree?vertex=0", "/largest", "/sizes"]
QUESTIONS += ["/changes", "/status", "/health/live", "/health/ready", "/forest"]
QUESTIONS += ['/connected {"pairs": [[0, 1], [0, "unknown"]]}']  # one with a body is a POST
POINT_QUESTIONS = ["/density?at=1,2", '/density {"points": [[1, 2]]}', "/drift"]


def write_inputs(folder):
    edges = [(i, (i + step) % 20) for i in range(20) for step in (1, 3)] + [(0, "leaf")]
    files = {
        "edges": ["op,src,dst,time", *(f"+,{u},{v},{t}" for t, (u, v) in enumerate(edges))],
        "faulty": ["op,src,dst", "+,a,b", "?,b,c", "-,c,d"],
        "weights": ["op,src,dst,weight", *(f"+,{u},{v},{1 + u % 3}" for u, v in edges)],
        "keys": ["op,key", *(f"+,k{i * i % 7}" for i in range(40))],
        "points": ["x,y", *(f"{i % 5}.5,{i % 7}.25" for i in range(30))],
        "moved": ["x,y", *(f"{i % 6}.5,{i % 9}.25" for i in range(30))],
    }
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    ss.run(folder / "edges.csv", graph := ss.Connectivity())
    graph.save(folder / "graph.sketch")


def command(line, run, folder, **names):
    """Describe what a command prints. `run` takes arguments, and returns the lines as JSON."""
    found = {f"keys of {line}": {"has": sorted(keys(run(*line.format(**names).split(), "--json")))}}
    if "--save" in line:  # which shows the defaults that the flags leave to the sketch
        header, _ = saved_files.read((folder / "out.sketch").read_bytes())
        values = [f"{name}={json.dumps(value)}" for name, value in header["parameters"].items()]
        found[f"sketch of {line}"] = {"is": header["kind"], "has": values}
    return found


def keys(value, prefix=""):
    """Return the path of every key in JSON data."""
    if isinstance(value, list):
        return {path for item in value for path in keys(item, prefix and f"{prefix[:-1]}[].")}
    if isinstance(value, dict):
        return {p for k, item in value.items() for p in (prefix + k, *keys(item, f"{prefix}{k}."))}
    return set()


@contextmanager
def _serving(folder, flags):
    arguments = [sys.executable, "-m", "streamsketch", "serve", "--port", "0", *flags.split()]
    with subprocess.Popen(arguments, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            while not (address := re.search(r"http://127\.0\.0\.1:\d+", said)):
                said += (line := process.stderr.readline())
                assert line, said
            with httpx.Client(base_url=address[0], timeout=120, trust_env=False) as client:
                yield client
        finally:
            process.terminate()


def _ask(client, questions, events):
    """Describe a server's routes and its answers, once it has read all of its source."""
    found = {}
    wait_until(lambda: client.get("/health").json()["events"] == events)
    for path, methods in client.get("/openapi.json").json()["paths"].items():
        for method, route in methods.items():
            parameters = {
                p["name"]: {"kind": p["in"]}
                | ({} if p.get("required") else {"default": p["schema"].get("default")})
                for p in route.get("parameters", ())
            }
            found[f"route {method.upper()} {path}"] = {"parameters": parameters}
    for question in questions:
        path, _, body = question.partition(" ")
        reply = client.post(path, json=json.loads(body)) if body else client.get(path)
        found[f"keys of {question}"] = {"is": reply.status_code, "has": sorted(keys(reply.json()))}
    return found


def service(folder):
    flags = "points.csv --sketch density --bandwidth 2 --sketch drift --reference moved.csv"
    with _serving(folder, flags) as client:
        found = _ask(client, POINT_QUESTIONS, 30)
    flags = "edges.csv --by vertex --checkpoint served --checkpoint-interval 50ms"
    flags += " --sketch components --sketch top --sketch distinct --sketch forest"
    with _serving(folder, flags) as client:
        wait_until(lambda: client.get("/health").json()["events"] == 41)
        wait_until(lambda: any(folder.glob("served/checkpoint-*")))
        wait_until(lambda: "samples[].components" in keys(client.get("/status").json()))
        found |= _ask(client, QUESTIONS, 41)
        for path in ("/snapshot", "/snapshot?sketch=top", "/docs", "/"):
            reply = client.get(path)
            headers = {"content-disposition", "x-events"} & set(reply.headers)
            found[f"reply to {path}"] = {
                "is": f"{reply.status_code} {reply.headers['content-type']}",
                "has": sorted(headers),
            }
        metrics = client.get("/metrics").text
    series = re.findall(r"^(\w+)(?:\{(\w+)=)?", metrics, re.MULTILINE)
    names = {f"{name}{{{label}}}" if label else name for name, label in series}
    names |= set(re.findall(r"^# TYPE (.+)", metrics, re.MULTILINE))
    return found | {"metrics": {"has": sorted(names)}}
