import pytest

from backpay import Life
from support.pricing import first


@pytest.fixture
def survival(model, write):
    def survival(content, time, formula="q(age)", age=40, **keys):
        file = write(content) if isinstance(content, str | bytes) else content
        made = model("alive dead", {"alive": {"dead": formula}}, table={"q": {"file": str(file), **keys}})
        return first(made.probabilities(Life(age, start="2025-01-01"), times=time), "probability")

    return survival
