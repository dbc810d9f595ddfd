"""`pointsim cache`."""

import click

from pointsim._cli.output import show_text
from pointsim._limits import limit


@click.command()
@click.argument("action", type=click.Choice(["show", "clear"]), default="show")
@click.option("--clear", is_flag=True, help="The same as the action clear.")
def cache(action: str, clear: bool) -> None:
    """Show or clear the cache of machine code.

    POINTSIM_CACHE sets its folder, and POINTSIM_LIMIT_CACHE_SIZE the most bytes that it holds.
    """
    from pointsim._jit import cache as disk

    if clear or action == "clear":
        disk.shrink(0)
    sizes = disk.sizes()
    click.echo(disk.folder())
    show_text(f"{len(sizes):,} files, {sum(sizes.values()) / 1e6:,.1f} MB of at most {limit('cache_size') / 1e6:,g} MB")
