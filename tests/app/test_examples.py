"""The examples in the public docstrings run as they are written."""

import doctest
from contextlib import nullcontext

import pytest

import backpay

PUBLIC = [name for name in backpay.__all__ if not name.startswith("Backpay")]


def documented(name):
    """A public name and its public methods, in the order of the source. Their examples build on one another."""
    subject = getattr(backpay, name)
    methods = vars(subject).items() if isinstance(subject, type) else ()
    return [(name, subject), *((f"{name}.{each}", method) for each, method in methods if not each.startswith("_"))]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_show_what_happens(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BACKPAY_DB", raising=False)
    monkeypatch.delenv("BACKPAY_CLUSTER", raising=False)
    names, report = {each: getattr(backpay, each) for each in PUBLIC}, []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    try:
        for title, each in documented(name):
            examples = doctest.DocTestParser().get_doctest(each.__doc__, names, title, None, 0)
            assert examples.examples, f"{title} has no example"
            runner.run(examples, out=report.append, clear_globs=False)
            names = examples.globs
    finally:
        with names.get("book", nullcontext()):
            pass  # Leaving a book stops its server.
    assert not runner.failures, "".join(report)
