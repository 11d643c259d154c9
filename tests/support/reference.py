"""An independent, slow valuation of one semi-Markov product, by nested quadrature of the papers' formulas.

It shares no code with the package. Times are ages; `now` is the age at the valuation.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import exp

from scipy.integrate import quad

WAITING, LIMIT, RETIREMENT = 0.25, 5, 67
BENEFIT, PREMIUM, LUMP = 1000.0, 40.0, 500.0

MODEL = """\
name = "reference"
states = ["active", "disabled", "reactivated", "dead"]
dead = ["dead"]
interest.force = {force}
payment = [
    {{while = "active", amount = "-premium", cover = "during"}},
    {{on = "active -> disabled", amount = "benefit / 2", cover = "during"}},
    {{while = "disabled", amount = "benefit", cover = "onset", waiting = 0.25, max_years = 5, until_age = 67}},
]
hazard.active = {{disabled = "0.01 * exp(0.04*(age - 30))", dead = "0.004"}}
hazard.disabled = {{reactivated = "0.1 + 1.5*exp(-2*duration)", dead = "0.06"}}
hazard.reactivated.dead = "0.01"
reporting.disabled.cdf = "1 - exp(-(2*delay)**{shape})"
adjudication.reported = {{pays_as = "active", settles = {{disabled = "3", active = "2"}}}}
adjudication.stopped = {{pays_as = "reactivated", settles = {{disabled = "1", reactivated = "3"}}}}
"""


def integral(function, start, stop, *bends):
    points = sorted({start, stop, *(bend for bend in bends if start < bend < stop)}) if stop > start else []
    return sum(quad(function, a, b, epsabs=1e-10, epsrel=1e-9, limit=200)[0] for a, b in pairwise(points))


def inception(age):
    return 0.01 * exp(0.04 * (age - 30))


def stay_active(start, stop):
    return exp(-(inception(stop) - inception(start)) / 0.04 - 0.004 * (stop - start))


def stay_disabled(duration):
    return exp(-0.16 * duration - 0.75 * (1 - exp(-2 * duration)))


def recovery(duration):
    return 0.1 + 1.5 * exp(-2 * duration)


@dataclass
class Life:
    now: float
    cover_start: float
    cover_end: float
    force: float
    shape: float

    def discount(self, age):
        return exp(self.force * (self.now - age))

    def certain(self, start, stop):
        return (self.discount(start) - self.discount(stop)) / self.force if stop > start else 0.0

    def window(self, onset):
        end = min(onset + WAITING + LIMIT, RETIREMENT) if onset < self.cover_end else 0
        return onset + WAITING, end

    def benefits(self, onset, start, stop):
        opens, closes = self.window(onset)
        return BENEFIT * self.certain(max(opens, start), min(closes, stop))

    def premiums(self, start, stop):
        return -PREMIUM * self.certain(start, min(stop, self.cover_end))

    def lump(self, onset):
        return LUMP * self.discount(onset) * (onset < self.cover_end)

    def disabled(self, onset, start):
        """The classic reserve at `start`, discounted to now."""
        opens, closes = self.window(onset)
        paid = integral(lambda s: self.discount(s) * stay_disabled(s - onset), max(opens, start), closes)
        return BENEFIT * paid / stay_disabled(start - onset)

    def active(self):
        def earned(s):
            claim = inception(s) * (self.lump(s) + self.disabled(s, s))
            return stay_active(self.now, s) * (claim - PREMIUM * self.discount(s))

        return integral(earned, self.now, self.cover_end, *self.bends())

    def bends(self):
        return [self.cover_end, *(end - d for end in (RETIREMENT, self.now) for d in (WAITING, WAITING + LIMIT))]

    def disabled_since(self, onset, start):
        """E[payments from `start` on; alive now] and P(alive now), given disablement from `onset` to `start`."""

        def recovered(s):
            return stay_disabled(s - onset) * recovery(s - onset) * exp(-0.01 * (self.now - s))

        still = stay_disabled(self.now - onset)
        value = still * (self.benefits(onset, start, self.now) + self.disabled(onset, self.now))
        value += integral(lambda s: recovered(s) * self.benefits(onset, start, s), start, self.now, *self.window(onset))
        known = stay_disabled(start - onset)
        return value / known, (still + integral(recovered, start, self.now)) / known

    def given_alive(self, onset, start):
        value, alive = self.disabled_since(onset, start)
        return value / alive

    def no_claim(self):
        """CBNI and IBNR."""

        def unreported(s):
            return stay_active(self.cover_start, s) * inception(s) * exp(-((2 * (self.now - s)) ** self.shape))

        def cost(s):
            return unreported(s) * (self.lump(s) + self.given_alive(s, s) - self.premiums(s, self.now))

        still = stay_active(self.cover_start, self.now)
        silent = still + integral(unreported, self.cover_start, self.now)
        return self.active() * still / silent, integral(cost, self.cover_start, self.now, *self.bends()) / silent

    def reported(self, onset):
        def later(s):
            value, alive = self.disabled_since(s, s)
            mass = stay_active(onset, s) * inception(s)
            return mass * (value + alive * (self.lump(s) + self.premiums(onset, s))), mass * alive

        still = stay_active(onset, self.now)
        value = still * (self.premiums(onset, self.now) + self.active())
        value += integral(lambda s: later(s)[0], onset, self.now, *self.bends())
        rejected = value / (still + integral(lambda s: later(s)[1], onset, self.now))
        awarded = self.lump(onset) + self.given_alive(onset, onset)
        return 0.6 * awarded + 0.4 * rejected - self.premiums(onset, self.now)

    def stopped(self, onset, stop):
        return 0.25 * self.given_alive(onset, stop)
