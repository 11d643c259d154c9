"""The manual's examples run, and print what it says."""

import re
import shlex

from support import ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def write_tutorial_files(write):
    for name, text in blocks("docs/tutorial.md", r"\w+ file=(\S+)"):
        write(text, name)


def test_the_tutorial(command, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tutorial_files(write)
    steps = [step for block in blocks("docs/tutorial.md", "console") for step in block.split("$ backpay ")[1:]]
    assert len(steps) > 5
    for step in steps:
        words, shown = step.split("\n", 1)
        result = command(*shlex.split(words))
        assert (result.status, result.out) == (0, shown)


def test_the_page_on_one_life(command):
    for block in blocks("docs/one-life.md", "console"):
        words, shown = block.removeprefix("$ backpay ").split("\n", 1)
        assert command(*shlex.split(words)).out == shown
    names = {}
    exec(blocks("docs/one-life.md", "python")[0], names)
    assert abs(names["reserves"]["reserve"][0].as_py()) < 1e-4


def test_the_python_example(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tutorial_files(write)
    names = {}
    exec(blocks("docs/commands.md", "python")[0], names)
    assert names["reserves"]["category"].to_pylist() == ["RBNSr", "CBNR"]


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target, anchor in re.findall(r"\]\(([\w/-]+\.md)#?([\w-]*)\)", page.read_text()):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in ["", *(heading.lower().replace(" ", "-") for heading in headings)]
