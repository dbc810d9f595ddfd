"""Write the parts of the manual that follow from the code. A test fails while any is stale.

    python docs/tools/generate.py                      the tables and pages, and any picture that is missing
    python docs/tools/generate.py --redraw sir tcp     these pictures of the gallery too; with no name, all

In a page, the text between `<!-- generated: NAME ARGUMENT -->` and `<!-- end -->` is what the function NAME gives.
"""

import argparse
import dataclasses
import inspect
import re
from collections.abc import Iterable, Iterator
from importlib.metadata import distribution
from pathlib import Path
from types import ModuleType

import click

import pictures
import pointsim as ps
import surface
from pointsim import _cli, _models, sdk
from pointsim._registry import registry

DOCS = surface.ROOT / "docs"
TRIED_ON = {
    "two_type": "linear counts",
    "sir": "counts",
    "dosing": "time, triggers",
    "hodgkin_huxley": "flows",
    "hawkes_graph": "Hawkes",
    "portfolio": "ages, entries",
    "traits": "pairs",
    "branching_brownian": "diffusion",
}
_BLOCK = re.compile(r"(<!-- generated: (\w+) ?(\w*) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    head = list(head)
    lines = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in (head, ["---"] * len(head), *rows))
    return "\n".join(f"| {line} |" for line in lines)


def _summary(value: object) -> str:
    """The first sentence of a docstring."""
    paragraph = " ".join(inspect.cleandoc(value.__doc__ or "").partition("\n\n")[0].split())
    return re.split(r"(?<=\.) (?=[A-Z`])", paragraph)[0]


def _entry_points(group: str) -> dict[str, str]:
    """Those of pointsim itself, so that the manual is the same whatever else is installed."""
    return {each.name: each.module for each in distribution("pointsim").entry_points.select(group=group)}


def bundled() -> dict[str, dict[str, type[sdk.Sampler]]]:
    """The samplers of each family, which is a plugin. Simulators are left out: they need other packages."""
    found: dict[str, dict[str, type[sdk.Sampler]]] = {}
    homes, own = ps.samplers()["plugin"], _entry_points("pointsim")
    for name, cls in registry.registered().items():
        if homes[name] in own and not issubclass(cls, sdk.Simulator):
            found.setdefault(homes[name], {})[name] = cls
    return dict(sorted(found.items(), key=lambda item: (-len(item[1]), item[0])))


def _options(cls: type[sdk.Sampler]) -> str:
    fields = dataclasses.fields(cls)
    return ", ".join(
        f"`{each.name}`" if each.default in (None, "") else f"`{each.name}={each.default}`" for each in fields
    )


def samplers() -> str:
    rows = [
        (
            f"[`{name}`](../explanation/{plugin}.md)",
            ("exact" if cls.exact else "inexact") + ", weighted" * cls.weighted,
            cls.wins,
            _options(cls),
        )
        for plugin, members in bundled().items()
        for name, cls in members.items()
    ]
    return _table(("Sampler", "Kind", "When it wins", "Options and defaults"), rows)


def accepted() -> str:
    processes = [ps.load(name) for name in TRIED_ON]
    rows = [
        (f"`{name}`", *("" if registry.refusal(cls(), each) else "yes" for each in processes))
        for members in bundled().values()
        for name, cls in members.items()
    ]
    head = ("", *(f"[{kind}](gallery.md#{name})" for name, kind in TRIED_ON.items()))
    return _table(head, [*rows, ("`auto` picks", *(f"`{registry.choose(each)}`" for each in processes))])


def family(plugin: str) -> str:
    rows = [
        (f"`{name}`", f"`{cls.__module__.rpartition('.')[2]}.py`", cls.citation)
        for name, cls in bundled()[plugin].items()
    ]
    return f"The files are in `plugins/pointsim_{plugin}`.\n\n{_table(('Sampler', 'File', 'Source'), rows)}"


def _model(name: str) -> str:
    process = ps.load(name)
    values = [
        f"`{key}` = {each:.4g}" if isinstance(each, float) else f"`{key}`" for key, each in process.parameters.items()
    ]
    events = [f"`{each}`" for each in process.to_dict()["events"]]
    lines = {
        "Events": ", ".join(events) if len(events) <= 8 else f"{len(events)} types",
        "Parameters": ", ".join(values) if len(values) <= 8 else f"{len(values)}, among them {', '.join(values[:4])}",
        "Runs": f"until {process.until:g}, by default on `{registry.choose(process)}`",
    }
    facts = "\n".join(f"- {label}: {text}" for label, text in lines.items() if text)
    picture = f"![A simulation of {name}](../figures/gallery/{name}.png)"
    return f"## {name}\n\n{picture}\n\n{process.description}\n\n{facts}"


def gallery() -> str:
    return "\n\n".join(map(_model, _models._bundled()))


def _flags(command: click.Command) -> Iterator[tuple[str, str]]:
    for option in (each for each in command.params if isinstance(each, click.Option)):
        choices = f" One of {', '.join(option.type.choices)}." if isinstance(option.type, click.Choice) else ""
        names = ", ".join(f"`{each}`" for each in (*option.opts, *option.secondary_opts))
        yield names, re.sub(r"\s*\[default: (.*)\]", r" Default: \1.", option.help or "").strip() + choices


def commands() -> str:
    context, parts = click.Context(_cli.commands), []
    for name in [*_cli.commands.commands, *sorted(_entry_points("pointsim.commands"))]:
        command = _cli.commands.get_command(context, name)
        assert command is not None
        usage = " ".join(["pointsim", name, *command.collect_usage_pieces(click.Context(command))])
        flags = list(_flags(command))
        parts += [f"### {name}", f"`{usage}`", inspect.cleandoc(command.help or "")]
        parts += [_table(("Flag", "Meaning"), flags)] if flags else []
    return "\n\n".join(parts)


def api_page(module: ModuleType) -> str:
    """A list of the names. When the site is built, `hooks.py` adds the docstring of each."""
    names = [name for name in module.__all__ if not surface.is_constant(getattr(module, name))]
    rows = [
        (f"[`{name}`](#{module.__name__}.{name})", _summary(getattr(module, name))) for name in surface.ordered(names)
    ]
    note = "<!-- Written by docs/tools/generate.py. The site adds each docstring, which `help` also shows. -->"
    return f"# {module.__name__}\n\n{note}\n\n{_table(('Name', 'Summary'), rows)}\n"


def _filled(found: re.Match[str]) -> str:
    write = {each.__name__: each for each in (samplers, accepted, family, gallery, commands)}[found[2]]
    return f"{found[1]}\n{write(*filter(None, [found[3]]))}\n\n{found[4]}"


def stale() -> dict[Path, str]:
    """The right text of each page that does not have it."""
    old = {page: page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md")}
    new = {page: _BLOCK.sub(_filled, text) for page, text in old.items()}
    new |= {DOCS / "reference" / "api" / f"{each.__name__}.md": api_page(each) for each in surface.modules()}
    return {page: text for page, text in new.items() if text != old.get(page)}


def picture_files() -> dict[str, Path]:
    return {name: DOCS / "figures" / "gallery" / f"{name}.png" for name in _models._bundled()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--redraw", nargs="*", metavar="MODEL")
    asked, files = parser.parse_args().redraw, picture_files()
    if unknown := set(asked or ()) - files.keys():
        parser.error(f"not in the catalogue: {', '.join(sorted(unknown))}")
    for page, text in stale().items():
        page.write_text(text, encoding="utf-8", newline="\n")
        print("Wrote", page.relative_to(surface.ROOT))
    for name, file in files.items():
        if not file.exists() or (asked is not None and name in (asked or files)):
            pictures.draw(name, file)
            print("Drew", file.relative_to(surface.ROOT))


if __name__ == "__main__":
    main()
