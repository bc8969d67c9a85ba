import json
import sys
from contextlib import nullcontext
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from numba.core import compiler

from streamsketch.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=3000)
settings.load_profile("seeded")


def untraced(function):
    """Hide a function from coverage, whose hook slows every call even outside our packages."""

    def call(*arguments, **options):
        tracer = sys.gettrace()
        sys.settrace(None)
        try:
            return function(*arguments, **options)
        finally:
            sys.settrace(tracer)

    return call


compiler.compile_extra = untraced(compiler.compile_extra)


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def lines(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        (only,) = self.lines
        return only

    def is_refusal(self, *words):
        """Check for exit status 2, no output, and one error line that has all the words."""
        errors = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert (self.code, self.out, len(errors)) == (2, "", 1), self
        assert all(word in errors[0] for word in words), errors[0]
        return True


@pytest.fixture
def cli(capfd, monkeypatch):
    """Run the command line in this process, which spares each test a second of imports."""
    # Small inputs must drive the kernels too. Their stand-ins have tests of their own.
    monkeypatch.setattr("streamsketch.cli.query.standing_in", nullcontext)

    def run(*arguments):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["streamsketch", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        sys.stdout.flush()
        return Result(ended.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="log.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
