"""`pointsim reproduce`."""

import inspect
import os
import re
import tempfile
from pathlib import Path

import click

from pointsim import InputError, commands
from pointsim.commands import check_folder, note, show_table, show_text


@click.command()
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--all", "everything", is_flag=True, help="Run every one.")
@click.option(
    "--out", "-o", type=commands.PATH, default="reproduced", show_default=True, help="The folder to write in."
)
@click.option("--seed", type=commands.WHOLE, default=1, show_default=True, help="The seed.")
@click.option("--quick", is_flag=True, help="A size that takes seconds, and is too small to compare with the paper.")
@commands.data_option
@commands.limit_option
def reproduce(names: tuple[str, ...], everything: bool, out: Path, seed: int, quick: bool, data: Path | None) -> None:
    """Regenerate a published table or figure, or list them.

    Tables are printed, and written as CSV beside the figures.
    """
    import pandas as pd

    from pointsim_studies.reproductions import describe, find

    if not names and not everything:
        show_table(pd.DataFrame(describe().items(), columns=["name", "regenerates"]))
        return
    chosen = {name: find(name) for name in (*names, *(describe() if everything else ()))}
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {error.strerror}.") from None
    check_folder(out)
    for name, run in chosen.items():
        with tempfile.TemporaryDirectory(dir=out, prefix=".") as staging:  # a failure leaves the old files as they were
            given = {"data": data} if "data" in inspect.signature(run).parameters else {}
            tables = run(Path(staging), seed=seed, quick=quick, **given)
            for number, (title, table) in enumerate(tables.items(), 1):
                words = "-".join(re.findall(r"[a-z0-9]+", title.lower())[:6])
                commands.write_csv(table, Path(staging) / f"{name}-{number}-{words}.csv")
            written = sorted(Path(staging).iterdir())
            for file in written:
                os.replace(file, out / file.name)
        for title, table in tables.items():
            show_table(table, title)
            show_text("")
        note(f"Wrote in {out}: {', '.join(file.name for file in written)}")
