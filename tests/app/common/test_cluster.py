"""Other processes give the same bits as this one: on this machine, and on Dask workers over loopback."""

import logging
import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster, WorkerPlugin

from backpay import BackpayError, Book
from backpay_valuation.numerics import workers
from support import only

DAY = "2024-12-31"


def answers(book, folder):
    return [
        book.value(DAY, by="policy"),
        book.distribution(DAY, "random-hazards", draws=2, each=True, policy="P2"),
        book.fit(folder / "start.toml", folder / "fitted.toml", known_at=DAY, bootstrap=12),
    ]


@pytest.fixture(scope="module")
def alone(mixed):
    with workers.using(workers.Workers()):
        return answers(*mixed[:2])


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_this_machines_processes(mixed, alone, monkeypatch, caplog):
    monkeypatch.setattr(workers, "_PATIENCE", -1)
    with caplog.at_level(logging.INFO, "backpay"):
        assert answers(*mixed[:2]) == alone
    assert "Repeating" not in caplog.text


def test_partitions_scenarios_and_samples_run_on_a_cluster(mixed, alone, client, caplog):
    before = tasks_done(client)
    with caplog.at_level(logging.INFO, "backpay"):
        assert answers(Book(mixed[2], cluster=client.scheduler.address), mixed[1]) == alone
    assert "Repeating" not in caplog.text
    assert tasks_done(client) - before >= 3 + 3 + 3


def test_a_worker_is_killed_at_its_first_task(mixed, alone, client, tmp_path):
    class Doomed(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(Doomed())
    assert Book(mixed[2], cluster=client.scheduler.address).value(DAY, by="policy") == alone[0]
    assert (tmp_path / "killed").exists()


def test_a_refusal_on_a_worker_names_its_policy(mixed, client, tmp_path):
    (tmp_path / "bad.toml").write_text((mixed[1] / "model.toml").read_text().replace('"0.06"', '"0.06 - age / 500"'))
    with pytest.raises(BackpayError, match=r"for policy '[PZ]\d+'"):
        Book(mixed[2], cluster=client.scheduler.address).value(DAY, model=tmp_path / "bad.toml")


def test_a_scheduler_that_does_not_answer(mixed, monkeypatch):
    monkeypatch.setattr("backpay.common.cluster._SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        book = Book(mixed[2], cluster=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(BackpayError, match="Cannot reach a Dask scheduler"):
            book.value(DAY)
        assert only(book.snapshot(DAY, valid_at=DAY).slice(0, 1))["policy_id"]
