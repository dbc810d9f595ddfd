"""`pointsim compare`, `pointsim study` and `pointsim validate`."""

import re
from pathlib import Path
from typing import Any

import click

from pointsim._cli import options
from pointsim._cli.output import Telling, check_folder, check_out, note, show, show_table, show_text
from pointsim._errors import InputError

NOT_PASSED = 1
_PICTURES = (".png", ".svg", ".pdf")
_REPORTS = (".html", ".tex", ".md", ".csv", ".json", *_PICTURES)
_FOR_SAMPLERS = ("sampler", "against", "tolerance", "workers", "timeout", "progress")
_FOR_EVENTS = ("residuals", "columns", "resolution", "rounding")
_strictness = options.together(
    click.option("--level", type=float, help="The false-alarm rate of the verdict."),
    click.option("--bias", type=float, help="The relative error in the rates that a pass must have been able to see."),
    click.option("--tolerance", type=float, help="The relative error in means allowed to an inexact sampler."),
)
telling = click.option("--progress/--no-progress", default=True, help="Say each step on stderr.  [default: on]")


def _sampler_list(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    """Split `direct,moran:n_min=10,n_max=30,ogata`. A piece that is `option=value` belongs to the one before."""
    return [each.strip() for text in given for each in re.split(r",(?!\s*\w+\s*=)", text)] or None


_samplers = click.option(
    "--samplers",
    "--sampler",
    multiple=True,
    callback=_sampler_list,
    metavar="SAMPLER,...",
    help="The samplers to compare.  [default: all]",
)


def _show_and_save(ctx: click.Context, report: Any, out: tuple[Path, ...]) -> None:
    try:
        show_text("")
        show(report)
    finally:  # a closed pipe does not cost the files
        for path in out:
            report.save(path)
            note(f"Wrote {path}.")
    ctx.exit(0 if report.passed else NOT_PASSED)


@click.command()
@options.model
@_samplers
@click.option("--runs", type=options.WHOLE, help="Runs for each sampler.  [default: enough to judge it]")
@options.seed
@click.option(
    "--timeout", type=float, metavar="SECONDS", help="The time allowed to a sampler for one run, or for validation."
)
@click.option("--budget", type=float, metavar="SECONDS", help="How long each sampler is timed for.  [default: 0.2]")
@click.option("--validate/--no-validate", default=True, help="Validate each sampler as well as timing it.")
@_strictness
@click.option("--workers", type=options.WHOLE, help="Threads.  [default: 1]")
@telling
@options.out("Write the report as .html, .tex, .md, .csv or .json, or its Q-Q figure as .png, .svg or .pdf.")
@click.pass_context
def compare(ctx: click.Context, /, model: str, out: tuple[Path, ...], **arguments: Any) -> None:
    """Validate and time every sampler on MODEL, and print a row for each as it is ready.

    Without --out, the Q-Q figure is written to NAME-qq.png in the current folder. The exit status is 1 if a sampler
    breaks, an exact one fails validation, or none passes.
    """
    for path in out:
        check_out(path, _REPORTS)

    told = arguments["progress"] = Telling(arguments["progress"])
    told.doing(f"Comparing samplers on {model}")

    import pointsim as ps

    process = options.loaded(model)
    if not out and arguments["validate"]:
        out = (Path(re.sub(r"\W+", "_", process.name)[:60] + "-qq.png"),)
        try:
            check_folder(Path())
        except InputError:
            note("The current folder cannot be written in, so there will be no figure. Name a file with --out.")
            out = ()
    _show_and_save(ctx, ps.compare(process, **options.given(arguments)), out)


@click.command()
@click.argument("sources", nargs=-1, metavar="[STUDY | MODEL...]")
@_samplers
@options.over
@options.seed
@click.option("--budget", type=float, metavar="SECONDS", help="How long each cell is timed for.  [default: 1]")
@click.option("--timeout", type=float, metavar="SECONDS", help="For one run, or a validation.  [default: 30]")
@click.option("--validate/--no-validate", default=None, help="Give each cell a verdict.  [default: on]")
@_strictness
@click.option("--error/--no-error", default=None, help="Measure the error in the final means.  [default: on]")
@click.option("--memory/--no-memory", default=None, help="Measure the peak memory of a run.  [default: off]")
@click.option("--folder", type=options.PATH, help="Keep finished cells here, and run only those that are missing.")
@options.limit
@telling
@options.out("Write the study as .html, .tex, .md, .csv or .json, or its first figure as .png, .svg or .pdf.")
@click.pass_context
def study(ctx: click.Context, /, sources: tuple[str, ...], out: tuple[Path, ...], **arguments: Any) -> None:
    """Time and judge samplers on many models and sizes, or list the suites.

    STUDY is a suite, a .toml file with the arguments of pointsim.study, or the .json of an earlier study. Flags replace
    what it says. The exit status is 1 if a sampler breaks, an exact one fails validation, or none runs.
    """
    for path in out:
        check_out(path, _REPORTS)
        if path.resolve() in [Path(each).resolve() for each in sources]:
            raise InputError(f"{path} is read by the study, and would be written over. Choose another name.")

    import pandas as pd

    import pointsim as ps
    from pointsim._registry.registry import plugin_suites

    if not sources:
        suites = [(name, (each.__doc__ or "").partition("\n")[0]) for name, each in plugin_suites().items()]
        show_table(pd.DataFrame(suites, columns=["suite", "description"]))
        return
    _show_and_save(ctx, ps.study(sources[0] if len(sources) == 1 else sources, **options.given(arguments)), out)


@click.command()
@options.model
@options.sampler
@click.option("--events", type=options.PATH, metavar="FILE", help="Judge these events: a table, or a .pointsim file.")
@options.observed
@click.option("--runs", type=options.WHOLE, help="Runs to make, or with --events, the runs that were observed.")
@options.seed
@_strictness
@click.option("--against", metavar="SAMPLER", help="Another sampler, for two-sample tests.")
@click.option("--workers", type=options.WHOLE, help="Threads.  [default: all cores]")
@click.option("--timeout", type=float, metavar="SECONDS", help="Give up after this long, compiling aside.")
@options.progress
@options.out("Write the tests as .csv or .json, or the Q-Q figure as .png, .svg or .pdf.")
@click.option(
    "--residuals",
    type=options.PATH,
    metavar="FILE",
    help="With --events: write the intensity and the compensator at each event, as .csv.",
)
@click.pass_context
def validate(ctx: click.Context, /, model: str, events: Path | None, out: tuple[Path, ...], **arguments: Any) -> None:
    """Test a sampler, or a table of events from elsewhere, against MODEL.

    The exit status is 0 only for a pass. Too few events is inconclusive, which gives 1 as a failure does.
    """
    arguments = options.given(arguments)
    for name in arguments.keys() & set(_FOR_SAMPLERS if events else _FOR_EVENTS):
        raise click.UsageError(f"--{name} {'does not go with' if events else 'needs'} --events.")
    residuals = arguments.pop("residuals", None)
    if residuals:
        check_out(residuals, (".csv",), "--residuals")
    for path in out:
        check_out(path, (".csv", ".json", *_PICTURES))

    if events and events.resolve() in [path.resolve() for path in (*out, residuals) if path]:
        raise InputError(f"{events} holds the events, and would be written over. Choose another name.")

    import pointsim as ps
    from pointsim._reading.writing import write_csv

    report: Any
    if events is None:
        report = ps.validate(options.loaded(model), **arguments)
    else:
        observed = ps.load_result(events) if events.suffix.lower() == ".pointsim" else events
        report = ps.validate_events(options.loaded(model), observed, **arguments)
    for path in out:
        report.save(path)
    if residuals:
        write_csv(report.residuals, residuals)
    show_text(str(report))
    ctx.exit(0 if report.passed else NOT_PASSED)
