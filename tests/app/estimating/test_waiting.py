"""Fits to books that lack the claims which ended within their waiting period."""

import numpy as np
import pytest

from backpay import BackpayWarning
from support.fitting import DAY, YEARS, as_days, events, fitted, misses, month_end, policies, with_values

pytestmark = pytest.mark.filterwarnings("error::backpay.BackpayWarning")

SICKNESS = """\
name = "cover"
states = ["active", "sick", "dead"]
dead = ["dead"]
interest.force = 0.03
payment = [{while = "sick", amount = "benefit", cover = "onset", waiting = "weeks * 7 / 365.25", until_age = 67}]
hazard.active = {sick = "onset", dead = "mortality"}
hazard.sick = {active = "shape * pace * (pace * duration)**(shape - 1)", dead = "excess"}
reporting.unreported = "any"
"""
TRUE = {"onset": 0.5, "mortality": 0.02, "pace": 6, "shape": 0.8, "excess": 0.3}
STARTS = dict.fromkeys(TRUE, 1)
NEVER_FILED = "taken as never filed"


def sickness(
    book,
    write,
    text=SICKNESS,
    true=TRUE,
    count=6000,
    weeks=(4, 13),
    short_filed=0.0,
    report=None,
    then="active",
    at=np.asarray,
):
    """Loads a book in which lives fall sick again and again. `report` gives the days on which claims are entered."""
    rng, weeks, kinds = np.random.default_rng(1), np.resize(weeks, count), []
    book.model_add(write(with_values(text, true)))
    book.load_policies(policies(count, weeks=weeks))
    life, time = np.arange(count), np.zeros(count)
    while len(life):
        onset, death = (time + rng.exponential(1 / TRUE[name], len(life)) for name in ("onset", "mortality"))
        kinds.append((life[death < onset], "dead", *[as_days(death[death < onset])] * 2))
        life, onset = life[onset < death], onset[onset < death]
        recovery = onset + rng.weibull(TRUE["shape"], len(life)) / TRUE["pace"]
        death = onset + rng.exponential(1 / TRUE["excess"], len(life))
        begun, ended, dies = as_days(onset), as_days(np.minimum(recovery, death)), death < recovery
        is_long = (ended - begun).astype(int) > 7 * weeks[life]
        filed = is_long | ((rng.random(len(life)) < short_filed) & (ended > begun))
        entered = report(rng, onset, begun + 7 * weeks[life] + 1) if report else begun
        entered = np.where(dies, np.minimum(entered, ended), entered)
        kinds.append((life[filed], "sick", begun[filed], entered[filed]))
        kinds.append((life[dies], "dead", ended[dies], ended[dies]))
        recovers = filed & ~dies
        kinds.append((life[recovers], then, ended[recovers], np.maximum(ended, entered)[recovers]))
        goes_on = ~dies & (recovery < YEARS) & (then == "active")
        life, time = life[goes_on], recovery[goes_on]
    history = events(*((*kind[:3], at(kind[3])) for kind in kinds)).sort_by(
        [("policy_id", "descending"), ("valid_from", "descending")]
    )
    # A late report must not overwrite what followed it.
    starts, ids = history["valid_from"].to_numpy(), history["policy_id"].to_numpy()
    is_followed = np.r_[False, ids[1:] == ids[:-1]] & (np.roll(history["entered"], 1) <= history["entered"].to_numpy())
    ends = np.where(is_followed & (np.roll(starts, 1) > starts), np.roll(starts, 1), np.datetime64("9999-12-31"))
    book.load_history(history.append_column("valid_till", [ends])[::-1])


def cbni(book, model=None):
    return sum(book.value(DAY, model=model, policy=policy)["cbni"][0].as_py() for policy in "0123")


def test_the_hazards_of_all_claims_are_recovered_from_the_long_ones(book, write, tmp_path):
    sickness(book, write)
    with pytest.warns(BackpayWarning, match=NEVER_FILED):
        found = fitted(book, write, SICKNESS, STARTS)
    assert max(misses(found, TRUE).values()) < 3
    assert min(misses(found, TRUE, "naive").values()) > 3
    assert 'unfiled = ["sick"]' in (tmp_path / "fitted.toml").read_text()
    # Some 2,500 claims are paid, so their cost is known to about 3%.
    assert cbni(book, tmp_path / "fitted.toml") == pytest.approx(cbni(book), rel=0.09)
    with pytest.warns(BackpayWarning, match=NEVER_FILED):
        rows = [row for row in book.experience(DAY).to_pylist() if row["by"] == "year"]
    assert len(rows) == 12
    assert max(abs(row["actual"] - row["expected"]) / row["expected"] ** 0.5 for row in rows) < 3


def test_a_book_with_all_its_short_claims_is_fitted_to_them_all(book, write):
    sickness(book, write, count=2000, short_filed=1.0, report=None)
    text = SICKNESS.replace("shape * pace * (pace * duration)**(shape - 1)", "pace * (duration + 0.01)**-shape")
    without = text.replace('waiting = "weeks * 7 / 365.25", ', "")
    assert fitted(book, write, text, STARTS) == fitted(book, write, without, STARTS)


def test_a_few_short_claims_on_record_do_no_harm(book, write):
    sickness(book, write, short_filed=0.05)
    with pytest.warns(BackpayWarning, match=NEVER_FILED):
        assert max(misses(fitted(book, write, SICKNESS, STARTS), TRUE).values()) < 3


def test_half_of_the_short_claims_draw_a_warning(book, write):
    sickness(book, write, weeks=8, short_filed=0.45)
    text = SICKNESS.replace("shape * pace * (pace * duration)**(shape - 1)", "pace")
    with pytest.warns(BackpayWarning, match="only some short claims are filed.*hazard.sick.active"):
        fitted(book, write, text, {name: 1 for name in TRUE if name != "shape"})


def test_onsets_are_thinned_exactly_by_a_hazard_with_steps(book, write):
    """Half the lives file a claim. That takes 29 whole days, which on average are 28.5 from the onset."""
    text = (
        SICKNESS.replace('"mortality"', "0").replace('"excess"', "0").replace('"weeks * 7 / 365.25"', '"28 / 365.25"')
    )
    text = text.replace("shape * pace * (pace * duration)**(shape - 1)", "2 + 10 * (duration < 0.03)")
    count, onset = 40, np.arange("2022-03-01", "2022-03-21", dtype="datetime64[D]")
    book.model_add(write(with_values(text, {"onset": 1})))
    book.load_policies(policies(count))
    life = np.arange(20)
    book.load_history(events((life, "sick", onset, onset), (life, "active", onset + 40, onset + 40)))
    with pytest.warns(BackpayWarning, match=NEVER_FILED):
        found = fitted(book, write, text, {"onset": 1})["onset"]["estimate"]
    waiting, exposure = 28.5 / 365.25, (count * (1096 - 29) - 20 * 40) / 365.25
    total = 2 * waiting + 10 * 0.03
    hidden = waiting * (-np.expm1(-total) / total - np.exp(-total))
    assert found * np.exp(-total) / (1 + found * hidden) == pytest.approx(20 / exposure, rel=1e-5)


DELAYED = SICKNESS + 'reporting.sick.cdf = "1 - exp(-speed * delay)"\n'
LATE = TRUE | {"speed": 10}


def test_with_delays_and_month_ends(book, write):
    report = lambda rng, onset, _: as_days(onset + rng.exponential(0.1, len(onset)))  # noqa: E731
    sickness(book, write, DELAYED, LATE, report=report, at=month_end)
    with pytest.warns(BackpayWarning, match=NEVER_FILED):
        assert max(misses(fitted(book, write, DELAYED, dict.fromkeys(LATE, 1)), LATE).values()) < 3


def test_claims_that_are_filed_only_after_the_waiting_period(book, write):
    def report(rng, onset, waited):
        return np.maximum(as_days(onset + rng.exponential(0.1, len(onset))), waited)

    sickness(book, write, DELAYED, LATE, report=report)
    with pytest.warns(BackpayWarning, match=NEVER_FILED), pytest.warns(BackpayWarning, match="the IBNR is too low"):
        fitted(book, write, DELAYED, dict.fromkeys(LATE, 1))
    mended = DELAYED.replace('"1 - exp(-speed * delay)"', '"(1 - exp(-speed * delay)) * (delay >= weeks * 7 / 365.25)"')
    with pytest.warns(BackpayWarning, match=NEVER_FILED):
        assert max(misses(fitted(book, write, mended, dict.fromkeys(LATE, 1)), LATE).values()) < 3


def test_a_short_claim_that_leads_to_another_state_draws_a_warning(book, write):
    text = SICKNESS.replace('"sick", "dead"]', '"sick", "cured", "dead"]').replace("{active = ", "{cured = ")
    sickness(book, write, text, then="cured")
    with pytest.warns(BackpayWarning, match=NEVER_FILED), pytest.warns(BackpayWarning, match="leads to 'cured'"):
        fitted(book, write, text, STARTS)


def test_moves_on_fixed_dates_are_not_corrected_and_draw_a_warning(book, write):
    text = SICKNESS.replace(', dead = "excess"}', '}\nprobability.sick.dead = "0.1"')
    true = {name: value for name, value in TRUE.items() if name != "excess"}
    sickness(book, write, text, true, count=500)
    with pytest.warns(BackpayWarning, match="moves on fixed dates are not corrected"):
        book.experience(DAY)


def test_the_states_of_one_claim_share_the_waiting_period(book, write):
    """Each claim turns partial after ten days, and ends at one rate throughout. Only those over 28 days are filed."""
    text = """\
name = "cover"
states = ["active", "full", "partial"]
interest.force = 0.03
claim.states = ["full", "partial"]
payment = [
    {while = "full", amount = "benefit", cover = "onset", waiting = 0.0767},
    {while = "partial", amount = "benefit / 2", cover = "onset", waiting = 0.0767},
]
hazard = {active.full = "onset", full = {partial = 36, active = "pace"}, partial.active = "pace"}
reporting.unreported = "any"
"""
    true, rng, kinds = {"onset": 0.3, "pace": 9}, np.random.default_rng(2), []
    book.model_add(write(with_values(text, true)))
    book.load_policies(policies(4000))
    life, time = np.arange(4000), np.zeros(4000)
    while len(life):
        onset = time + rng.exponential(1 / 0.3, len(life))
        time = onset + rng.exponential(1 / 9, len(life))
        filed = (as_days(time) - as_days(onset)).astype(int) > 28
        for state, day in (("full", as_days(onset)), ("partial", as_days(onset) + 10), ("active", as_days(time))):
            kinds.append((life[filed], state, day[filed], day[filed]))
        life, time = life[time < YEARS], time[time < YEARS]
    book.load_history(events(*kinds))
    with pytest.warns(BackpayWarning, match=NEVER_FILED):
        assert max(misses(fitted(book, write, text, dict.fromkeys(true, 1)), true).values()) < 3
