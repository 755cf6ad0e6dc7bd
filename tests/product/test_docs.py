"""The manual's examples run and print what it says they print, its links lead somewhere, and it omits no name."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from samples import ROOT

import clrt_cert
from clrt_cert.cli.arguments import parser
from clrt_cert.driver.advice.wording import CAUSES
from clrt_cert.formats import FORMATS

MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [
    ROOT / "README.md",
    *MANUAL,
    ROOT / "checker/README.md",
    ROOT / "checker/coq/README.md",
    ROOT / "certs/README.md",
]
BLOCK = re.compile(r"^```(toml|text|python|console)(?: (\S+))?\n(.*?)^```", re.M | re.S)
LINK = re.compile(r'(?:\]\(|<img src=")(?!http)([^)#"]*)(?:#([^)]+))?[)"]')


def page_id(page):
    return str(page.relative_to(ROOT))


def run_in(folder, command):
    """Run a line of the shell, or a list of arguments, with this environment's programs. Both streams are joined."""
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return subprocess.run(
        command,
        shell=isinstance(command, str),
        cwd=folder,
        env=os.environ | {"PATH": path},
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def check_console(block, folder):
    """Each command prints what follows it. There `...` is any text, and `[exit N]` gives a status other than 0."""
    for part in re.split(r"^\$ ", block, flags=re.M)[1:]:
        command, _, shown = part.partition("\n")
        output, _, status = shown.partition("[exit ")
        pattern = ".*".join(map(re.escape, output.strip().split("...")))
        done = run_in(folder, command)
        assert done.returncode == int(status[:1] or 0), done.stdout
        assert re.match(pattern, done.stdout, re.S), done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=page_id)
def test_examples(page, tmp_path):
    """A block with a file name is saved under that name. The Python blocks of a page run as one script."""
    for folder in ("models", "certs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    script = ""
    for language, file_name, block in BLOCK.findall(page.read_text()):
        if file_name:
            (tmp_path / file_name).write_text(block)
        elif language == "toml":
            assert clrt_cert.parse_model(block).variables
        elif language == "python":
            script += block
        elif language == "console":
            check_console(block, tmp_path)
    if script:
        done = run_in(tmp_path, [sys.executable, "-c", script])
        assert done.returncode == 0, done.stdout


def anchors_of(page):
    """Return the anchors that GitHub makes of the page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links(page):
    broken = []
    for file_name, anchor in LINK.findall(BLOCK.sub("", page.read_text())):
        target = page.parent / file_name if file_name else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(f"{file_name}#{anchor}")
    assert broken == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    listed = {file_name for file_name, _ in LINK.findall(index.read_text())}
    assert [page.name for page in MANUAL if page != index and page.name not in listed] == []


def undocumented(words, page):
    text = (ROOT / "docs" / page).read_text()
    return [word for word in words if word not in text]


def test_every_option_and_name_is_documented():
    commands = parser()._subparsers._group_actions[0].choices
    flags = {action.option_strings[-1] for sub in commands.values() for action in sub._actions if action.option_strings}
    assert undocumented([*commands, *flags], "commands.md") == []
    assert undocumented(clrt_cert.__all__, "api.md") == []


def test_every_cause_of_a_stop_is_quoted():
    assert undocumented([f"`{cause}`" for cause in CAUSES.values()], "troubleshooting.md") == []


def test_the_help_names_every_kind_of_model_file():
    text = parser()._subparsers._group_actions[0].choices["certify"].format_help()
    assert [suffix for suffix in FORMATS if suffix not in text] == []


def test_every_argument_is_documented():
    functions = filter(inspect.isfunction, (getattr(clrt_cert, name) for name in clrt_cert.__all__))
    arguments = {name for function in functions for name in inspect.signature(function).parameters}
    assert undocumented(arguments, "api.md") == []


@pytest.mark.parametrize("certificate", ["brusselator.cert.json", "hybrid/late_switch.cert.json"])
def test_every_key_of_the_result_is_documented(certificate):
    summary = clrt_cert.load(ROOT / "certs" / certificate).summary
    assert undocumented([f"`{key}`" for key in summary], "commands.md") == []
