"""`pointsim benchmark`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pointsim import commands
from pointsim.commands import check_out, note, show_table, show_text

if TYPE_CHECKING:
    import pandas as pd

NOT_MEASURED = 1


@click.command()
@click.option("--only", multiple=True, metavar="NAME,...", help="Only these rows: rebop.gene2, or rebop, or gene2.")
@click.option("--list", "listing", is_flag=True, help="List the rows and measure nothing.")
@click.option(
    "--yardstick",
    type=click.Path(exists=True, dir_okay=False, executable=True, path_type=Path),
    help="A program with models written by hand, to measure against.",
)
@commands.data_option
@click.option("--quick", is_flag=True, help="Small sizes, to see that the rows work. No target is judged.")
@commands.out_option("Write the table as .csv or .md.")
@commands.limit_option
@click.pass_context
def benchmark(
    ctx: click.Context,
    only: tuple[str, ...],
    listing: bool,
    yardstick: Path | None,
    data: Path | None,
    quick: bool,
    out: tuple[Path, ...],
) -> None:
    """Measure speed and memory on one core, beside each target.

    rebop, GillesPy2 and tick are measured in the same run, where they are installed. Run it on an idle machine. The
    exit status is 1 if a measurement broke; a missed target is reported, and gives 0.
    """
    for path in out:
        check_out(path, (".csv", ".md"))

    import pandas as pd

    from pointsim_studies.benchmarks import figures, targets

    chosen = targets.chosen(name.strip() for text in only for name in text.split(","))
    if listing:
        show_table(pd.DataFrame([each[:3] for each in chosen], columns=["name", "what", "target"]))
        return
    bench, rows = figures.Bench(quick, yardstick, data), []
    for number, target in enumerate(chosen, 1):
        note(f"[{number}/{len(chosen)}] {target.name}")
        rows.append(targets.measure(target, bench))
    table = pd.DataFrame(rows)
    measured = ["" if row.measured is None else f"{float(f'{row.measured:.3g}'):g} {row.unit}" for row in rows]
    shown = table.assign(measured=measured).drop(columns="unit")
    tally = Counter(row.outcome.lower() or "not judged" for row in rows)
    footer = f"{', '.join(f'{count} {outcome}' for outcome, count in tally.items())}. {targets.setting()}."
    footer += " These are quick sizes, not those that the rows name." * quick
    for path in out:
        if path.suffix.lower() == ".csv":
            commands.write_csv(table, path)
        else:
            with commands.atomic(path) as temporary:
                temporary.write_text(f"{_markdown(shown)}\n\n{footer}\n", encoding="utf-8")
    show_table(shown)
    show_text(f"\n{footer}")
    ctx.exit(NOT_MEASURED if tally["failed"] else 0)


def _markdown(table: "pd.DataFrame") -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(' '.join(cell.replace('|', '/').split()) for cell in row)} |" for row in rows)
