"""The manual's examples run, and print what it says they print."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from samples import ROOT

import clrt_cert
from clrt_cert.cli.arguments import parser

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    ROOT / "checker/README.md",
    ROOT / "certs/README.md",
]
BLOCK = re.compile(r"^```(toml|python|console)(?: (\S+))?\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_examples(page, tmp_path):
    """TOML with a file name is saved. In a console block, `...` is any text, and `[exit N]` gives the status."""
    for folder in ("models", "certs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    environment, script = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}, ""
    run = {"cwd": tmp_path, "env": environment, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    for language, name, text in BLOCK.findall(page.read_text()):
        if language == "toml" and name:
            (tmp_path / name).write_text(text)
        elif language == "toml":
            assert clrt_cert.parse_model(text).variables
        elif language == "python":
            script += text
        else:
            for command, _, expected in (part.partition("\n") for part in re.split(r"^\$ ", text, flags=re.M)[1:]):
                done, (expected, _, status) = subprocess.run(command, shell=True, **run), expected.partition("[exit ")
                assert done.returncode == int(status[:1] or 0), done.stdout
                assert re.match(".*".join(map(re.escape, expected.strip().split("..."))), done.stdout, re.S), (
                    done.stdout
                )
    if script:
        done = subprocess.run([sys.executable, "-c", script], **run)
        assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_option_and_name_is_documented():
    commands = parser()._subparsers._group_actions[0].choices
    flags = {action.option_strings[-1] for sub in commands.values() for action in sub._actions if action.option_strings}
    assert [word for word in {*commands, *flags} if word not in (ROOT / "docs/commands.md").read_text()] == []
    assert [name for name in clrt_cert.__all__ if name not in (ROOT / "docs/api.md").read_text()] == []
