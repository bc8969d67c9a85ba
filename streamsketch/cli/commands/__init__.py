"""The commands, one file for each family.

Each question in the engine's catalog is a command, which `questions.py` builds. One that needs
more than its sketch's parameters and its own options is written out in a file here instead.
"""

from collections.abc import Callable
from importlib import import_module

from ...engine import catalog

#: The commands that are not questions: the file of each, and its line of help.
_OTHERS = {
    "watch": ("watch", "Print every merge and split of the components, as it happens."),
    "members": ("graphs", "List the vertices of one vertex's component."),
    "path": ("graphs", "List a path of live edges between two vertices. It need not be shortest."),
    "diff": ("diff", "Tell which components merged, split, appeared and vanished from A to B."),
    "density": ("points", "Estimate the kernel density of the live points at some query points."),
    "drift": ("points", "Measure the earth mover's distance between two sources' live points."),
    "merge": ("saved", "Add up saved sketches."),
    "subtract": ("saved", "Save the sketch of the events that are in A and not in B."),
    "info": ("saved", "Describe a saved sketch, or show how a source would be read."),
    "generate": ("generate", "Write a log of inserts and deletes, and print its planted answer."),
    "publish": ("publish", "Replay a log into a Kafka topic, which is created if need be."),
    "serve": ("serve", "Answer queries over HTTP while reading. /docs describes them."),
    "simulate": ("simulate", "Run a protocol with a player at each vertex, and size its messages."),
    "compile": ("compile", "Compile the kernels now, so that no later run waits for them."),
}
_WRITTEN_OUT = {
    "components": "graphs",
    "sample": "keys",
    "sparsify": "subgraphs",
    "spanner": "subgraphs",
}

SUMMARIES = {name: entry.questions[name] for name, entry in catalog.QUESTIONS.items()}
SUMMARIES |= {name: summary for name, (_, summary) in _OTHERS.items()}


def function_of(name: str) -> Callable[..., None]:
    """Import a command, and return the function that typer is to call."""
    module = _OTHERS[name][0] if name in _OTHERS else _WRITTEN_OUT.get(name)
    if module is None:
        from .questions import command_for

        return command_for(name)
    function: Callable[..., None] = getattr(import_module(f".{module}", __name__), name)
    return function
