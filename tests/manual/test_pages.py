"""Every example in the README and the manual runs.

A page runs from top to bottom, in one namespace and in a folder of its own:

- A block whose first line is a comment such as `# model.toml` is saved under that name, as is one that follows a line
  ending in a name, as "`x.csv`:". A file of tests is also executed, though its tests are not run.
- Any other `python` block is executed, and any `toml` block but a pyproject.toml or study.toml must load as a model.
- In an `sh` block, `pointsim ...` must end with status 0, or with N if it has the comment `# exit status N`.
  `python FILE` runs the file, and `pip install -e .` installs the entry points of the folder's pyproject.toml.
  `pip install FOLDER` does so for a folder of the repository.
- Blocks fenced as `console` or `text` are not run: they hold output, and commands that need a network or minutes.
"""

import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest
from click.testing import CliRunner

import pointsim as ps
from pointsim._cli import commands

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
HOOKS_OF = "import {} as plugin\nglobals().update(each for each in vars(plugin).items() if 'pointsim_' in each[0])"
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


def run_pointsim(line, arguments):
    cut = arguments.index(">") if ">" in arguments else len(arguments)
    outcome = CliRunner().invoke(commands, arguments[:cut])
    expected = re.search(r"# exit status (\d)", line)
    assert outcome.exit_code == (int(expected[1]) if expected else 0), f"{line}\n{outcome.output[-3000:]}"
    for file in arguments[cut + 1 :]:
        Path(file).write_bytes(outcome.stdout_bytes)


def install_folder(folder, install):
    project = tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    install(**{name: HOOKS_OF.format(each) for name, each in project["entry-points"]["pointsim"].items()})
    sys.path.append(str(folder))  # `install` has arranged to put the path back


def run_commands(script, install):
    for line in script.replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["pointsim", *arguments]:
                run_pointsim(line, arguments)
            case ["python", file]:
                runpy.run_path(file, run_name="__main__")
                install()  # what it has registered ends with it
            case ["pip", "install", "-e", "."]:
                install_folder(Path.cwd(), install)
            case ["pip", "install", folder]:
                install_folder(ROOT / folder, install)
            case words:
                assert not words, "The tests cannot run this command. Fence it as `console`."


def run_block(block, page, namespace, install):
    named = re.match(r"# ([\w-]+\.\w+)\n", block.text) or re.search(
        r"`([\w-]+\.(?:csv|toml|reactions))`:$", block.before
    )
    file = Path(named[1] if named else f"line-{block.line}.{block.language}")
    file.write_text(block.text, encoding="utf-8")
    if file.suffix == ".py":
        sys.modules.pop(file.stem, None)
    if block.language == "python" and (not named or file.name.startswith("test_")):
        exec(compile("\n" * block.line + block.text, page, "exec"), namespace)
    elif block.language == "toml" and file.name not in ("pyproject.toml", "study.toml"):
        ps.load(file)
    elif block.language == "sh":
        run_commands(block.text, install)
    else:
        assert named or block.language in ("console", "text"), "The tests cannot run a block of this language."


def label(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page))], ids=label)
def test_examples_run(page, namespace, install, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # a page may rewrite a module within the second
    for block in blocks(page):
        try:
            run_block(block, page, namespace, install)
        except Exception as error:
            error.add_note(f"In the {block.language} block at {page.relative_to(ROOT)}:{block.line}")
            raise


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_and_paths_lead_to_files(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\(([^)\s#]+)[^)\s]*\)", re.sub(r"`[^`\n]*`", "", text))
    assert [link for link in links if "://" not in link and not (page.parent / link).exists()] == []
    paths = re.findall(r"`((?:pointsim|plugins|tests|docs)/[a-z0-9_./-]*)`", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_first_sampler_is_short():
    first = next(each for each in blocks(ROOT / "docs" / "tutorials" / "plugin.md") if each.language == "python")
    assert "sdk.Sampler" in first.text and len(first.text.splitlines()) <= 40
