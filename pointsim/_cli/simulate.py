"""`pointsim simulate` and `pointsim resume`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pointsim._cli import options
from pointsim._cli.output import check_out, note
from pointsim._errors import InputError
from pointsim._results.names import SUFFIX, TABLES

if TYPE_CHECKING:
    import pandas as pd

    from pointsim._spec.process import Process

_ONE_TABLE = (".csv", ".parquet")
_KEPT_BY = {"events": "log_events", "draws": "log_events", "snapshots": "snapshots"}


_running = options.together(
    click.option("--save-at", type=options.TIMES, help="When to save the state, as 0,10,50.  [default: even times]"),
    click.option("--log-events", is_flag=True, default=None, help="Keep every event."),
    click.option("--snapshots", is_flag=True, default=None, help="Keep everyone alive at each save time."),
    click.option(
        "--keep-population", type=click.Choice(["all", "living", "none"]), help="Who is kept.  [default: all]"
    ),
    click.option("--workers", type=options.WHOLE, help="Threads.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler."),
    click.option("--timeout", type=float, metavar="SECONDS", help="Give up after this long, compiling aside."),
    click.option("--checked", is_flag=True, default=None, help="Check every index in the sampler's kernels."),
    options.progress,
    options.out("Write to a file: the table as .csv or .parquet, or the whole result as .pointsim."),
)
_DEFAULT_TABLE = "[default: events with --log-events, snapshots with --snapshots, else states]"


@click.command()
@options.model
@click.option("--runs", type=options.WHOLE, help="The number of runs.  [default: 1]")
@click.option("--first-run", type=options.WHOLE, help="The number of the first run.  [default: 0]")
@click.option("--per-run", metavar="FILE", help="A table with a row of parameters and initial values for each run.")
@click.option("--max-events", type=options.WHOLE, help="End each run after this many events.")
@click.option("--resumable", is_flag=True, default=None, help="Keep what `pointsim resume` needs, in a .pointsim file.")
@options.sampler
@options.seed
@_running
@click.option(
    "--table",
    type=click.Choice([*TABLES, "summary"]),
    help=f"The table to write. summary has means and variances, and keeps no run in memory.  {_DEFAULT_TABLE}",
)
@click.option("--quantiles", type=options.TIMES, metavar="SHARES", help="For the summary, as 0.05,0.5,0.95.")
def simulate(model: str, scheduler: str | None, table: str | None, out: tuple[Path, ...], **arguments: Any) -> None:
    """Run MODEL, and write a table to stdout as CSV."""
    table = _table(table or ("summary" if arguments["quantiles"] else None), out, arguments)
    if arguments["resumable"] and not any(path.suffix.lower() == SUFFIX for path in out):
        raise InputError(f"--resumable needs a file to keep the runs in. Give --out FILE{SUFFIX}.")

    import pointsim as ps

    process, arguments = options.loaded(model), options.given(arguments)
    _keep(table, process, arguments)
    with _cluster(scheduler) as executor:
        outcome: Any = (ps.summarize if table == "summary" else ps.simulate)(process, executor=executor, **arguments)
    _report(outcome, outcome.run_count if table == "summary" else len(outcome.runs), table, out)


@click.command()
@click.argument("result", type=options.PATH)
@click.option("--until", type=options.TIME, required=True, help="The new end time, or date.")
@options.parameters
@options.limit
@click.option("--sampler", metavar="NAME[:OPTION=VALUE,...]", help="The sampler.  [default: the one that made RESULT]")
@click.option("--seed", type=options.WHOLE, help="A seed for other futures. Without it each run keeps its stream.")
@_running
@click.option("--table", type=click.Choice(TABLES), help=f"The table to write.  {_DEFAULT_TABLE}")
def resume(result: Path, scheduler: str | None, table: str | None, out: tuple[Path, ...], **arguments: Any) -> None:
    """Go on with the runs in RESULT, a file that `simulate --resumable` wrote."""
    table = _table(table, out, arguments)

    import pointsim as ps

    first, arguments = ps.load_result(result), options.given(arguments)
    _keep(table, first.process, arguments)
    with _cluster(scheduler) as executor:
        rest = first.resume(executor=executor, **arguments)
    _report(rest, len(rest.runs), table, out)


def _table(table: str | None, out: tuple[Path, ...], arguments: dict[str, Any]) -> str:
    """The table to write, once it is known that the files can take it."""
    table = table or ("events" if arguments["log_events"] else "snapshots" if arguments["snapshots"] else "states")
    for path in out:
        check_out(path, _ONE_TABLE if table == "summary" else (*_ONE_TABLE, SUFFIX))
    if any(path.suffix.lower() == ".parquet" for path in out):
        from pointsim._results.export import require

        require("pyarrow", "export")
    return table


def _report(outcome: Any, runs: int, table: str, out: tuple[Path, ...]) -> None:
    from pointsim._results.export import provenance

    note(f"{outcome.process.name}: {runs:,} run{'s' * (runs != 1)} on {outcome.sampler}, seed {outcome.seed}.")
    for file in out or [None]:
        if file and file.suffix.lower() == SUFFIX:
            outcome.save(file)
        else:
            _write(getattr(outcome, "table" if table == "summary" else table), file, provenance(outcome))


def _keep(table: str, process: "Process", arguments: dict[str, Any]) -> None:
    """Make the run keep the table, or say now why it cannot."""
    if table in _KEPT_BY:
        arguments[_KEPT_BY[table]] = True
    if table in ("population", "changes", "snapshots") and process._structure.population is None:
        raise InputError(f"{process.name} has no population, so it has no table of {table}.")
    kept = arguments.get("keep_population", "all")
    if (table, kept) in (("population", "none"), ("changes", "none"), ("changes", "living")):
        raise InputError(f"--keep-population {kept} leaves no table of {table}.")
    if table == "summary":
        for name in arguments.keys() & {"log_events", "snapshots", "keep_population"}:
            raise InputError(f"--table summary keeps no run, so it does not go with --{name.replace('_', '-')}.")
        arguments.setdefault("runs", 1)
    elif "quantiles" in arguments:
        raise InputError("--quantiles goes only with --table summary.")


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    from pointsim._results.export import require

    distributed = require("distributed", "dask")
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786.")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            note(f"The cluster at {address} has no workers yet. Waiting for one.")
        yield client


def _write(frame: "pd.DataFrame", path: Path | None, attributes: dict[str, str]) -> None:
    from pointsim._reading.writing import write_csv
    from pointsim._results.export import write_parquet

    if path and path.suffix.lower() == ".parquet":
        write_parquet(frame, path, attributes)
        return
    if path is None and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, since any letter may be in a name
    write_csv(frame, path or sys.stdout)
