import zipfile

import psycopg
import pytest

from backpay import BackpayError, Book
from support import EVENTS, POLICY_HEADER, only


@pytest.fixture
def saved(insured, write, tmp_path):
    insured.load_policies(
        write(f'{POLICY_HEADER},note\n"\\.",cover,1980-01-01,F,2020-01-01,,1e-9,0,2020-01-01,"a,\n""ø"""')
    )
    insured.load_history(write(EVENTS + "007,reported,2023-01-01,,2023-03-01"))
    insured.close("2023-12-31")
    insured.backup(tmp_path / "book.zip")
    return tmp_path / "book.zip"


@pytest.mark.parametrize("initialised", [False, True])
def test_a_restored_book_is_whole_guarded_and_goes_on(saved, insured, other_database, write, initialised):
    copy = Book(other_database)
    if initialised:
        copy.init(time_zone="Asia/Tokyo")
    copy.restore(saved)
    assert copy.runs_list() == insured.runs_list()
    with pytest.raises(BackpayError, match="sealed time"):
        copy.load_history(write(EVENTS + "A2,dead,2023-01-01,,2023-03-01"))
    copy.load_history(write(EVENTS + "A2,dead,2023-01-01,,2024-03-01"))
    assert all(copy.audit(head=only(insured.runs_list())["head"])["passed"].to_pylist())
    with psycopg.connect(other_database) as connection, pytest.raises(psycopg.IntegrityError):
        connection.execute("DELETE FROM backpay.states")


def test_a_restore_never_overwrites_and_never_half_writes(saved, insured, other_database, contents, tmp_path):
    stored = contents()
    with pytest.raises(BackpayError, match=r"a book in .* already"):
        insured.restore(saved)
    assert contents() == stored
    for left_out, old, new, message in (("results.csv", "", "", "is damaged"), (None, "0002", "9999", "newer release")):
        with zipfile.ZipFile(saved) as whole, zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad:
            for name in set(whole.namelist()) - {left_out}:
                bad.writestr(name, whole.read(name).decode().replace(old, new))
        with pytest.raises(BackpayError, match=message):
            Book(other_database).restore(tmp_path / "bad.zip")
    with pytest.raises(BackpayError, match="no book"):
        Book(other_database).loads()
