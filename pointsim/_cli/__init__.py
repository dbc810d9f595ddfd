"""The `pointsim` command.

Each command imports the library inside its own body, so that `--help` and a usage error load only click.
"""

import os
import sys
import traceback
import warnings
from functools import cache
from typing import Any, NoReturn

import click

from pointsim._cli import caching, judging, listings, simulate
from pointsim._cli.output import note
from pointsim._errors import PointsimError
from pointsim._version import __version__

BAD_INPUT, FAULT = 2, 3
INTERRUPTED, PIPE_CLOSED = 130, 141  # what a shell reports for SIGINT and SIGPIPE


@cache
def _from_plugins() -> dict[str, Any]:
    """The click commands that packages offer. They have a group of their own, so that `--help` loads no sampler."""
    from importlib.metadata import entry_points

    return {each.name: each for each in entry_points(group="pointsim.commands")}


class _Commands(click.Group):
    """Gives each way of ending its own exit status. Left to click, most would be 1, which is a failed validation."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *_from_plugins()})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands or cmd_name not in _from_plugins():
            return self.commands.get(cmd_name)
        try:
            return _from_plugins()[cmd_name].load()
        except Exception as error:
            note(f"The plugin's command {cmd_name} failed to load. {type(error).__name__}: {error}")
            return None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
                try:
                    return super().invoke(ctx)
                finally:
                    sys.stdout.flush()
        except (click.ClickException, click.exceptions.Exit):
            raise
        except BrokenPipeError:
            _drop_output()
            ctx.exit(PIPE_CLOSED)
        except KeyboardInterrupt:
            note("Interrupted.")
            ctx.exit(INTERRUPTED)
        except (PointsimError, OSError, MemoryError) as error:
            note(f"Error: {str(error) or 'There is not enough memory.'}")
            ctx.exit(BAD_INPUT)
        except Exception:
            note(f"{traceback.format_exc()}This is a fault in pointsim or in a plugin.")
            ctx.exit(FAULT)


def _drop_output() -> None:
    """Python flushes stdout as it exits, and would complain of the closed pipe again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group("pointsim", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="pointsim %(version)s")
def commands() -> None:
    """Run, validate and compare samplers on a point process or a stochastic population.

    MODEL is a .toml or SBML file, or a name that `pointsim models` lists. Data goes to stdout and progress to
    stderr. The exit status is 0, 1 for a validation that did not pass, or 2 for bad input.
    """


for _command in (
    simulate.simulate,
    simulate.resume,
    judging.compare,
    judging.study,
    judging.validate,
    listings.samplers,
    listings.models,
    caching.cache,
):
    commands.add_command(_command)


def main() -> NoReturn:
    try:
        commands.main(prog_name="pointsim")
    except SystemExit as ending:
        if ending.code == INTERRUPTED:  # files are tidied by now. Python would wait for any thread that is compiling
            os._exit(INTERRUPTED)
        raise
