"""The manual's examples run, and print what it says."""

import inspect
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import backpay
from support import ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def write_files(write, page="docs/tutorial.md"):
    for name, text in blocks(page, r"\w+ file=(\S+)"):
        write(text, name)


@pytest.mark.parametrize("page", ["docs/tutorial.md", "docs/payouts-only.md", "docs/cash.md"])
def test_the_worked_pages(command, write, tmp_path, monkeypatch, page):
    """An ellipsis stands for the rest of a digest."""
    monkeypatch.chdir(tmp_path)
    write_files(write, page)
    steps = [step for block in blocks(page, "console") for step in block.split("$ backpay ")[1:]]
    assert len(steps) > 5
    for step in steps:
        words, shown = step.split("\n", 1)
        result = command(*shlex.split(words))
        assert (result.status, abridged(result.out)) == (0, shown), words


def abridged(text):
    return re.sub("-{64,}", "-" * 20, re.sub("[0-9a-f]{64}", "…", text))


def test_the_readme_as_a_shell_runs_it(write, tmp_path):
    write_files(write)
    script = "".join(blocks("README.md", "sh")).replace("uv run pytest", "").replace("uv run ", "")
    names = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "BACKPAY_DB": ""}
    ran = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | names, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert "The audit passed." in ran.stderr
    assert all("Closing reserve" in (tmp_path / name).read_text() for name in ("backpay-demo.html", "report.html"))


def test_the_page_on_one_life(command):
    for block in blocks("docs/one-life.md", "console"):
        words, shown = block.removeprefix("$ backpay ").split("\n", 1)
        assert command(*shlex.split(words)).out == shown
    names = {}
    exec(blocks("docs/one-life.md", "python")[0], names)
    assert abs(names["reserves"]["reserve"][0].as_py()) < 1e-4


def test_the_python_example(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(write)
    names = {}
    exec(blocks("docs/python.md", "python")[0], names)
    assert names["reserves"]["category"].to_pylist() == ["RBNSr", "CBNR"]


def test_the_python_reference_has_every_signature():
    page = (ROOT / "docs" / "python.md").read_text()
    public = {name: getattr(backpay, name) for name in backpay.__all__}
    assert all(f"`{name}" in page for name in public)
    methods = [each for kind in (backpay.Book, backpay.Model) for each in vars(kind).items() if each[0][0] != "_"]
    for name, function in [*methods, *(each for each in public.items() if not each[0].startswith("Backpay"))]:
        parameters = inspect.signature(function).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"])
        assert f"`{name}{bare}`".replace("'", '"') in page


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").glob("*.md")):
        for target, anchor in re.findall(r"\]\(([\w./-]+\.md)#?([\w-]*)\)", page.read_text()):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in ["", *(heading.lower().replace(" ", "-") for heading in headings)]
