"""Write the tables of samplers.md from the registry: `python docs/capabilities.py`. A test keeps them current."""

import re
from collections.abc import Iterable
from pathlib import Path

import pointsim as ps
from pointsim._registry import registry

PAGE = Path(__file__).with_name("samplers.md")
MODELS = {
    "two_type": "linear counts",
    "sir": "counts",
    "dosing": "time, triggers",
    "hodgkin_huxley": "flows",
    "hawkes_graph": "Hawkes",
    "portfolio": "ages, entries",
    "traits": "interaction",
    "branching_brownian": "diffusion",
}


def _table(rows: Iterable[Iterable[str]]) -> str:
    head, *body = (list(row) for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body))


def tables() -> str:
    listed = ps.samplers()
    listed = listed[~listed["plugin"].isin(["script", "peers"])]  # those depend on what is installed
    processes = [ps.load(name) for name in MODELS]
    samplers, accepted = [["Sampler", "Kind", "Options", "When it wins", "Source"]], [["", *MODELS.values()]]
    accepted.append(["*tried on*", *(f"`{name}`" for name in MODELS)])
    for name, row in listed.iterrows():
        kind = ("exact" if row.exact else "inexact") + (", weighted" if row.weighted else "")
        samplers.append([f"`{name}`", kind, row.options, row.wins, row.citation])
        sampler = registry.resolve(str(name))
        accepted.append([f"`{name}`", *("" if registry.refusal(sampler, each) else "yes" for each in processes)])
    accepted.append(["`auto` picks", *(f"`{registry.choose(each)}`" for each in processes)])
    return f"{_table(samplers)}\n\n## What each accepts\n\n{_table(accepted)}"


def page() -> str:
    text = PAGE.read_text(encoding="utf-8")
    return re.sub(r"(?s)(<!-- generated.*?-->\n).*(\n<!-- end -->)", lambda found: found[1] + tables() + found[2], text)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
