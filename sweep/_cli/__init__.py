"""The `sweep` command.

Start here: `_COMMANDS` lists the commands, and `main` turns errors into messages and exit codes.
Each command imports what it needs only when it is called, so that `--help` is instant.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from sweep._cli import compute, plot, show, submitted, upkeep
from sweep._cli.options import BAD_INPUT, FAILED, INTERRUPTED
from sweep._exceptions import InputError, SweepError, SweepWarning
from sweep._execution.cluster.quick_exit import skip_garbage_collection_at_exit
from sweep._signals import signals_as_interrupts
from sweep._store.files.disk import is_disk_full
from sweep._streams import GuardedStderr, cut_short, forgiving_streams
from sweep._version import VERSION

# `sweep --help` lists them in this order.
_COMMANDS: list[Callable[..., None]] = [
    show.errors,
    submitted.status,
    show.rates,
    show.report,
    compute.run,
    compute.resume,
    submitted.submit,
    submitted.cancel,
    compute.paper,
    compute.plan,
    compute.init,
    show.compare,
    show.profile,
    plot.plot,
    upkeep.verify,
    upkeep.merge,
    upkeep.export,
]


def main() -> None:
    skip_garbage_collection_at_exit()
    _show_our_warnings_plainly()
    with forgiving_streams() as output_failures:
        exit_code = _run_command()

    # A reader such as `head` closes the pipe when it has seen enough, which is no failure.
    for failure in output_failures:
        if not isinstance(failure, BrokenPipeError):
            GuardedStderr().write(cut_short(failure) + "\n")
            exit_code = exit_code or FAILED
    sys.exit(exit_code)


def _run_command() -> int | str | None:
    """Run the command that the arguments name, and return what the process should exit with."""
    try:
        with signals_as_interrupts():
            _application()(prog_name="sweep")
    except SystemExit as stop:
        return stop.code
    except SweepError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        if not is_disk_full(error):
            raise
        print(cut_short(error), file=sys.stderr)
        return FAILED
    return 0


def _application() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for command in _COMMANDS:
        app.command()(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rank-sweep {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Measure how a rank-based particle method converges.

    Exit codes: 0 done, 1 failed batches or a damaged store, 2 bad input, 130 interrupted.
    """


def _show_our_warnings_plainly() -> None:
    """Leave the file and the line out of our own warnings, which are about the user's sweep."""
    usual_format = warnings.formatwarning

    def plain_format(
        message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any
    ) -> str:
        if issubclass(category, SweepWarning):
            return f"Warning: {message}\n"
        return usual_format(message, category, *args, **kwargs)

    warnings.formatwarning = plain_format
