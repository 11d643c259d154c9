"""Draws days, most often those on which something else happens."""

from datetime import date, timedelta

DAY = timedelta(days=1)

# A year end, both sides of a leap day, the February of a common year, and days in the middle of a month.
VALUATION_DAYS = [
    date(2024, 12, 31),
    date(2024, 2, 28),
    date(2024, 2, 29),
    date(2025, 2, 28),
    date(2024, 6, 14),
    date(2023, 10, 30),
]


def in_year(day, year):
    try:
        return day.replace(year=year)
    except ValueError:
        return date(year, 2, 28)


class Days:
    def __init__(self, random, as_of):
        self._random, self.as_of = random, as_of
        self._marked = []
        self.in_gaps = []
        for year in range(as_of.year - 2, as_of.year + 3):
            self._marked += [in_year(date(2024, 2, 29), year), date(year, 3, 1), date(year, 1, 31)]

    def mark(self, *days):
        self._marked += days * 3

    def mark_anniversaries(self, day):
        self.mark(*(in_year(day, year) for year in range(self.as_of.year - 2, self.as_of.year + 3)))

    def between(self, first, last):
        """Both are included."""
        random = self._random
        around_the_close = [self.as_of + offset * DAY for offset in (-1, 0, 1, 1, 2, 8)]
        marked = [day + random.choice((-1, 0, 0, 0, 1)) * DAY for day in self._marked]
        choices = random.choices((around_the_close, marked, []), weights=(2, 4, 4))[0]
        choices = [day for day in choices if first <= day <= last]
        return random.choice(choices) if choices else first + random.randint(0, (last - first).days) * DAY

    def near_the_close(self, before, after):
        return self.between(self.as_of - before * DAY, self.as_of + after * DAY)

    def learned(self, happened, not_before):
        """When a fact is entered: at once, late or ahead of time, and now and then only after the valuation."""
        random = self._random
        day = happened + random.choice((0, 0, random.randint(1, 120), -random.randint(1, 20))) * DAY
        if day > self.as_of and random.random() < 0.85:
            day = self.as_of - random.choice((0, 3, 20)) * DAY
        return max(day, not_before)
