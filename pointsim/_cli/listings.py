"""`pointsim samplers` and `pointsim models`."""

import click

from pointsim._cli import options
from pointsim._cli.output import show_table, show_text

_WEIGHTED = {True: ", weighted", False: ""}


@click.command()
@click.argument("model", required=False)
@options.reading
@options.limit
def samplers(model: str | None) -> None:
    """List the samplers, and any plugin that failed to load.

    With MODEL, say which samplers can run it, and why the others cannot.
    """
    from pointsim._registry import registry

    table = registry.samplers()
    table["kind"] = table["exact"].map({True: "exact", False: "inexact"}) + table["weighted"].map(_WEIGHTED)
    if model is None:
        table["wins"] += table["options"].map(lambda names: names and f" Options: {names}.")
        show_table(table[["kind", "plugin", "wins"]])
    else:
        process = options.loaded(model)
        reasons = [registry.refusal(registry.resolve(name), process) for name in table.index]
        show_table(table[["kind"]].assign(runs=[reason is None for reason in reasons], reason=reasons))
    for plugin, reason in registry.failures().items():
        show_text(f"The plugin {plugin} failed: {reason}")


@click.command()
@click.argument("model", required=False)
@options.reading
@options.limit
def models(model: str | None) -> None:
    """List the catalogue, or print MODEL as a model file."""
    if model is None:
        import pandas as pd

        from pointsim._models import describe

        show_table(pd.DataFrame(describe().items(), columns=["name", "description"]))
    else:
        click.echo(options.loaded(model).to_toml().encode(), nl=False)
