"""Compiled code is kept between runs, even where the package and the home folder cannot be written."""

import os
import subprocess
import sys

import pytest

MODULE = """\
import logging

from backpay_valuation.numerics.compiled.compiling import compiled, entry_point


@compiled
def square(number: int) -> int:
    return number * number


@entry_point
def sum_of_squares(count: int) -> int:
    total = 0
    for number in range(count + 1):
        total += square(number)
    return total


logging.basicConfig(level=logging.WARNING)
logging.getLogger("backpay").setLevel(logging.INFO)
print(sum_of_squares(10))
"""


@pytest.fixture
def compiles(tmp_path):
    """Runs the module in a new process, and says whether that had to compile it."""
    for folder in ("package", "home", "temporary"):
        (tmp_path / folder).mkdir()
    (tmp_path / "package" / "module.py").write_text(MODULE)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
    environment = inherited | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "temporary")}

    def compiles():
        words = [sys.executable, tmp_path / "package" / "module.py"]
        done = subprocess.run(words, env=environment, capture_output=True, text=True, timeout=120)
        assert done.stdout == f"{10 * 11 * 21 // 6}\n", done.stderr
        return "Compiling the engine" in done.stderr

    return compiles


def bar(root, *folders):
    """A file in a folder's place stops root too, as permissions would not."""
    for folder in folders:
        (root / folder).touch()


def cached(root):
    return {path.relative_to(root).parts[0] for path in root.rglob("*.nbc")}


@pytest.mark.parametrize(
    ("barred", "place"),
    [([], "package"), (["package/__pycache__"], "home"), (["package/__pycache__", "home/.cache"], "temporary")],
)
def test_the_code_is_kept_in_the_first_place_that_can_be_written(compiles, tmp_path, barred, place):
    bar(tmp_path, *barred)
    assert [compiles(), compiles()] == [True, False]
    assert cached(tmp_path) == {place}


def test_a_temporary_folder_that_others_can_write_is_not_used(compiles, tmp_path):
    bar(tmp_path, "package/__pycache__", "home/.cache")
    shared = tmp_path / "temporary" / f"backpay-compiled-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert compiles()
    assert cached(tmp_path) == set()
