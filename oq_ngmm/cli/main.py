"""The entry point: builds the commands, prints warnings, and turns bad input into exit code 2."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import oq_ngmm
from oq_ngmm.base.errors import IN_COMMAND, InputError, NgmmWarning
from oq_ngmm.base.progress import progress
from oq_ngmm.base.steps import steps_shown_by
from oq_ngmm.cli.groups import with_groups
from oq_ngmm.cli.output import say, spell_out_what_cannot_be_encoded

COMMANDS = (
    *("demo", "check", "validate", "fit", "update", "info", "report"),
    *("predict", "spectrum", "logic_tree", "hazard"),
    *("simulate", "correlation", "merge", "import_", "export"),
)
"""The commands' modules, in the order of the work and of the help."""


def _print_version(asked: bool) -> None:
    if asked:
        print(f"oq-ngmm {oq_ngmm.__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False,
) -> None:
    """Non-ergodic ground-motion models for the OpenQuake engine.

    Example: oq-ngmm demo
    """


def _spelled(module: str) -> str:
    return module.strip("_").replace("_", "-")


def _add_commands(app: typer.Typer, package: str, names: Sequence[str]) -> None:
    """Each module's `command`, or a package's own list of commands as a group."""
    for name in names:
        module = importlib.import_module(f"{package}.{name}")
        if hasattr(module, "COMMANDS"):
            group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
            _add_commands(group, module.__name__, module.COMMANDS)
            app.add_typer(group, name=name, help=module.__doc__)
        else:  # without a short help, the list cuts each one short
            summary = module.command.__doc__.partition("\n")[0]
            app.command(_spelled(name), short_help=summary)(with_groups(module.command))


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    """The Typer application with every command, or with some."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_top)
    _add_commands(app, "oq_ngmm.cli.commands", commands)
    return app


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    say(f"Warning: {message}" if issubclass(category, NgmmWarning) else f"{category.__name__}: {message}")


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit code. `--debug` may stand anywhere in it."""
    debug, words = "--debug" in arguments, [word for word in arguments if word != "--debug"]
    named = [name for name in COMMANDS if [_spelled(name)] == words[:1]]  # the others need not be built
    spell_out_what_cannot_be_encoded()
    with warnings.catch_warnings():
        warnings.simplefilter("default", NgmmWarning)
        warnings.showwarning = _show_warning
        os.environ[IN_COMMAND] = "1"
        try:
            build_app(named or COMMANDS)(words, prog_name="oq-ngmm")
        except SystemExit as stop:
            if isinstance(stop.code, str):
                say(f"Error: {stop.code}")
                return 1
            return stop.code or 0
        except Exception as error:
            if debug:
                raise
            if isinstance(error, InputError | OSError):
                say(f"Error: {error}")
                return 2
            if isinstance(error, MemoryError):
                say(f"Error: The memory ran out. Ask for less at once, or raise its limit. {error}".strip())
                return 2
            say(f"Unexpected {type(error).__name__}: {error}\nRun again with --debug to see where.")
            return 1
        finally:
            os.environ.pop(IN_COMMAND, None)
    return 0


def main() -> None:
    """The console script."""
    gc.set_threshold(
        100_000
    )  # imports make many objects and no garbage, and searching it is a fifth of their time
    with steps_shown_by(progress):
        code = run(sys.argv[1:])
    gc.freeze()  # nor is it searched on the way out
    sys.exit(code)
