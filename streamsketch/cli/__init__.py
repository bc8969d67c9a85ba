"""The command line. Only the command that is run is built and imported, so --help is quick."""

import atexit
import gc
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .. import RecoveryError, ResourceError, StreamSketchError, __version__
from . import commands
from .limits import within_limits
from .output.messages import reporting, say

_SETTINGS: dict[str, Any] = {"add_completion": False, "rich_markup_mode": None}


class _Commands(TyperGroup):
    """Holds each command's name and summary, and builds the command itself when it is asked for."""

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in commands.SUMMARIES:
            return None
        single, function = typer.Typer(**_SETTINGS), commands.function_of(cmd_name)
        single.command(cmd_name, help=commands.SUMMARIES[cmd_name])(function)
        return typer.main.get_command(single)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(commands.SUMMARIES.items()))


app = typer.Typer(
    name="streamsketch",
    cls=_Commands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    **_SETTINGS,
)
for _name in commands.SUMMARIES:  # so that typer can list the names, and correct a misspelt one
    app.command(_name)(lambda: None)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"streamsketch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Answer questions about graphs and data from streams of inserts and deletes."""


def main() -> None:
    """Run a command. It exits with 2 on bad input, 3 on an uncertified answer, and else 1."""
    # Importing numba makes a great many objects that live to the end. Do not keep scanning them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        with within_limits(), reporting():
            app(prog_name="streamsketch")
    except ResourceError as error:
        say("error", str(error))
        sys.exit(1)
    except StreamSketchError as error:
        say("error", str(error))
        sys.exit(3 if isinstance(error, RecoveryError) else 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
