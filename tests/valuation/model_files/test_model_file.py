import math

import numpy as np
import pytest

from backpay_valuation.errors import ModelError
from backpay_valuation.model.checks import likely_meant, probe
from backpay_valuation.model.formula import Formula
from backpay_valuation.model_files.model_file import read_model
from support import MODEL


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2**2 + 7/2", -0.5),
        ("exp(log(Age)) + sqrt(4)", 42),
        ("min(age, 50, 30) + max(1,\n 2)", 32),
        ("(30 < age <= 40) + 2*(age != 40) + 4*(age == 40)", 5),
        ("1 / (age - 40)", math.inf),
    ],
)
def test_formulas(text, expected):
    assert Formula.parse("key", text)({"age": np.array(40.0)}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.01 age", "cannot read"),
        ("exp(1", "cannot read"),
        ("0,01", "decimal point"),
        ("age^2", r"write \*\*"),
        ("epx(1)", "Did you mean 'exp'"),
        ("min(1)", "two or more"),
        ("age.real", "not allowed"),
        ("open('file')", "no function or table 'open'"),
        ("exp('file')", "not allowed"),
        ("1 if age else 2", "not allowed"),
        ("1 # + age", "no meaning"),
        ("-" * 200 + "1", "nested"),
        ("1+" * 3000 + "1", "longer than"),
    ],
)
def test_a_formula_is_arithmetic_and_nothing_else(text, message):
    with pytest.raises(ModelError, match=f"^key: .*{message}"):
        Formula.parse("key", text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[hazard]", "[hazards]", "hazards: unknown key. Did you mean 'hazard'"),
        ("[hazard]", "[hazard", "not valid TOML"),
        ("active.dead", "active.deed", "hazard.active.deed: .*Did you mean 'dead'"),
        ("reactivated.dead", "dead.active", "ends the life"),
        ('cover = "onset"', "", r"payment\[2\].cover: is missing"),
        ("until_age = 64", "until_age = true", "must be a number"),
        ("until_age = 64", "waiting = -1", "out of range"),
        ('while = "active"', 'on = "active"', "two different states"),
        ("force = 0.03", "rate = 3", "Write 3% as 0.03"),
        ("force = 0.03", "", "either `rate`"),
        ('"0.3"', '"delay"', "'delay' has no meaning here"),
        ('settles.active = "1"', 'moves.active = "1"', "another .adjudication. table"),
        ("[hazard]", '[reporting.dead]\ncdf = "1"\n[hazard]', "a delay needs a move"),
        ("[hazard]", '[reporting.disabled]\ncdf = "exp(-delay)"\n[hazard]', "falls as `delay` grows"),
        ("[hazard]", '[reporting.disabled]\ncdf = "2"\n[hazard]', "between 0 and 1"),
        ("reactivated", "retracted", "reserved"),
    ],
)
def test_a_faulty_model_is_refused_with_its_key(old, new, message):
    with pytest.raises(ModelError, match=f"^my.toml.*{message}"):
        list(probe(read_model(MODEL.replace(old, new), "my.toml")))


def test_misspellings_are_told_from_plausible_columns():
    typed = ["agee", "aeg", "duraton", "benifit", "wage", "age2", "years", "salary"]
    assert [likely_meant(name) for name in typed] == ["age", "age", "duration", "benefit", *[None] * 4]


def test_any_move_has_a_delay_under_either_spelling():
    new, old = (
        '[reporting."disabled->reactivated"]\ncdf = "1"\n',
        '[reporting.reactivated]\nfrom = "disabled"\ncdf = "1"\n',
    )
    for text in (new, old):
        assert list(read_model(MODEL + text, "my.toml").later_reporting) == [(1, 2)]
    assert list(read_model(MODEL + '[reporting."active -> disabled"]\ncdf = "1"', "my.toml").reporting) == [1]
    with pytest.raises(ModelError, match="disabled -> reactivated already has a delay"):
        read_model(MODEL + new + old, "my.toml")
    with pytest.raises(ModelError, match=r"reporting\.unreported: 'all' is not known"):
        read_model(MODEL + '[reporting]\nunreported = "all"', "my.toml")


def test_a_state_may_be_called_unreported():
    model = read_model(MODEL.replace("disabled", "unreported") + '[reporting.unreported]\ncdf = "1"', "my.toml")
    assert (list(model.reporting), model.unreported) == ([1], "one")
