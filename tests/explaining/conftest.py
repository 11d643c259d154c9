import pytest

from support import POLICIES
from support.simple import ENDLESS


@pytest.fixture
def endless(book, write):
    """Policy A2 alone, under a model whose reserves are constants."""
    book.model_add(write(ENDLESS))
    book.load_policies(write("\n".join(POLICIES.splitlines()[::2])))
    return book
