"""Every example in the README and the manual runs.

A page runs from top to bottom, in one namespace and in a folder of its own:

- a `python` block is executed;
- a `toml` block must load as a model. If its first line is a comment such as `# model.toml`, it is saved under
  that name for later blocks. A `csv` block is saved likewise when the line before it ends with a name, as "`x.csv`:";
- each `pointsim ...` line of an `sh` block must end with status 0, or with N if it has the comment `# exit status N`.
  Other commands, and blocks fenced as `console`, are not run.
"""

import re
import shlex
import sys
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import pointsim as ps
from pointsim._cli import commands
from pointsim._registry import registry

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    text: str
    line: int
    before: str  # the last line of prose above it


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for found in FENCE.finditer(text):
        indent, language, body = found.groups()
        above = text[: found.start()]
        body = re.sub(f"^{indent}", "", body, flags=re.MULTILINE)
        yield Block(language, body, above.count("\n") + 1, above.rstrip().rpartition("\n")[2])


def run_commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        if not line.startswith("pointsim "):
            continue
        arguments = shlex.split(line, comments=True)[1:]
        cut = next((place for place, word in enumerate(arguments) if word in ("|", ">", "&&")), len(arguments))
        outcome = CliRunner().invoke(commands, arguments[:cut])
        expected = re.search(r"# exit status (\d)", line)
        assert outcome.exit_code == (int(expected[1]) if expected else 0), f"{line}\n{outcome.output[-3000:]}"
        if arguments[cut : cut + 1] == [">"]:
            Path(arguments[cut + 1]).write_bytes(outcome.stdout_bytes)


def run_block(block, page, namespace):
    if block.language == "python":
        exec(compile("\n" * block.line + block.text, page, "exec"), namespace)
    elif block.language == "toml":
        named = re.match(r"# ([\w.-]+\.toml)\n", block.text) or re.search(r"`([\w.-]+\.toml)`:$", block.before)
        file = Path(named[1] if named else f"line-{block.line}.toml")
        file.write_text(block.text, encoding="utf-8")
        ps.load(file)
    elif block.language == "csv" and (named := re.search(r"`([\w.-]+\.csv)`:$", block.before)):
        Path(named[1]).write_text(block.text, encoding="utf-8")
    elif block.language in ("sh", "bash"):
        run_commands(block.text)


@pytest.fixture
def namespace(tmp_path, monkeypatch):
    """Where a page runs. What it registers or draws is gone afterwards."""
    module = ModuleType("manual")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    samplers = set(registry.registered())
    yield vars(module)
    plt.close("all")
    for name in registry.registered().keys() - samplers:
        registry.unregister(name)


@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page))], ids=lambda page: page.name)
def test_examples_run(page, namespace):
    for block in blocks(page):
        try:
            run_block(block, page, namespace)
        except Exception as error:
            error.add_note(f"In the {block.language} block at {page.relative_to(ROOT)}:{block.line}")
            raise


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    links = [link.partition("#")[0] for link in re.findall(r"\]\(([^)\s]+)\)", prose) if "://" not in link]
    assert [link for link in links if not (page.parent / link).exists()] == []
