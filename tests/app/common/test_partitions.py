"""A book gives the same answers in partitions as whole."""

import pytest

from backpay_etl.snapshots import known_book as snapshots

DAY = "2024-12-31"
QUESTIONS = {
    "by policy": lambda book: book.value(DAY, by="policy"),
    "by a column": lambda book: book.value(DAY, by="sex"),
    "hindsight": lambda book: book.value("2024-10-31", known_at=DAY, by="policy"),
    "a scenario": lambda book: book.value(DAY, by="policy", scenario="interest-down"),
    "payments": lambda book: book.payments(DAY),
}


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_an_answer_in_partitions(mixed, monkeypatch, ask):
    whole = ask(mixed[0])
    monkeypatch.setattr(snapshots, "PARTITION_ROWS", 170)
    parted = ask(mixed[0])
    assert parted.schema == whole.schema
    for name, values in whole.to_pydict().items():
        is_figure = whole[name].type == "double"
        assert parted[name].to_pylist() == (pytest.approx(values, abs=1e-9) if is_figure else values)


def test_a_run_that_was_closed_in_partitions_is_audited_whole(mixed, monkeypatch):
    book = mixed[0]
    with monkeypatch.context() as patch:
        patch.setattr(snapshots, "PARTITION_ROWS", 170)
        book.close(DAY)
        assert (
            book.runs_show(DAY, by="sex")["policies"].to_pylist() == book.value(DAY, by="sex")["policies"].to_pylist()
        )
    assert all(book.audit()["passed"].to_pylist())
