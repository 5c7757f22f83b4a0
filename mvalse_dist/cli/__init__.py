"""The command line: results on stdout, all else on stderr, and one line for an error."""

import os
import sys
from collections.abc import Sequence

from mvalse_dist import __version__
from mvalse_dist.cli import calibrate, convert, covariance, demo, fit, locate, simulate, track
from mvalse_dist.cli.console import Console, open_console
from mvalse_dist.cli.parsing import Parser, attach_negative_values
from mvalse_dist.errors import InputError, WorkerError

_FAILED, _BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mvalse-dist` with these arguments, or the process's own. Return the exit status."""
    with open_console() as console:
        try:
            _run(sys.argv[1:] if argv is None else argv, console)
        except KeyboardInterrupt:
            # If it struck inside exec(), as in an import, `python -m` would end by the signal
            # whatever we return. Another exec() makes Python forget that.
            exec("")
            return _INTERRUPTED
        except BrokenPipeError:
            # Python flushes stdout once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
        except (InputError, FileNotFoundError, PermissionError) as error:
            console.tell("error", str(error))
            return _BAD_INPUT
        except (WorkerError, OSError, MemoryError) as error:
            console.tell("error", str(error) or "out of memory")
            return _FAILED
    return 0


def _run(argv: Sequence[str], console: Console) -> None:
    parser = Parser(
        prog="mvalse-dist",
        description="Find the spectral lines in multi-snapshot data: how many, where, and how "
        "surely. Start with: mvalse-dist demo",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, fit, locate, track, covariance, calibrate, simulate, convert):
        summary = str(module.__doc__)
        command = commands.add_parser(
            module.__name__.rpartition(".")[2], help=summary, description=summary
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if not argv:
        parser.print_help()
        return
    arguments = parser.parse_args(attach_negative_values(argv))
    arguments.run(arguments, console)
