"""How far an answer may be from the recorded one."""

import re
import shlex

OF_VALUE, OF_BENEFIT, HALF_A_CENT, PROBABILITY, OF_LARGEST_FLOW = 2e-5, 2e-6, 0.005, 1e-6, 5e-5

# These say when, by whom and in which place in the chain something was done.
_STAMPS = {"load", "repeats", "loaded_at", "loaded_by", "closed_at", "closed_by"}
_STAMPS |= {"release", "method", "models", "snapshot", "head"}
_RESERVES = {"reserve", "cbni", "ibnr", "rbns", "naive", "base", "original", "opening", "closing", "prediction_error"}
_PAID = {"payments", "backpay", "Running payments", "Backpay"}
_MOMENTS = {"variance": 2, "third_moment": 3}
_SHEETS = {"Movement": "movement", "Expected cash flow": "cashflow", "Data warnings": "check", "Digests": "digests"}


def departures(tour, recorded):
    """Makes the recorded calls in order, and gives the differences of each that has any."""
    policies = recorded["policies"]
    found = ((call, differences(call, old, tour.ask(call), policies)) for call, old in recorded["answers"])
    return {call: changes for call, changes in found if changes}


def differences(call, old, new, policies, is_stored=False):
    """What breaks the promise, in words. `is_stored`: the release made the book, so its stamps are fixed too."""
    if new.get("status", 0) != old.get("status", 0):
        return [f"the status is {new.get('status', 0)}, and was {old.get('status', 0)}. {new.get('message', '')}"]
    found = []
    for part, expected in old.items():
        if part not in new:
            found.append(f"{part} is missing")
        elif isinstance(expected, dict):
            rules = Rules(call, part, expected, policies, is_stored)
            found += (f"{part}: {problem}" for problem in rules.differences(new[part]))
        elif isinstance(expected, float):
            benefit = sum(policy["benefit"] for policy in policies)
            if not abs(new[part] - expected) <= OF_VALUE * abs(expected) + OF_BENEFIT * benefit:
                found.append(f"{part} is {new[part]!r}, and was {expected!r}")
        elif new[part] != expected:
            found.append(f"{part} is {new[part]!r}, and was {expected!r}")
    return found


class Rules:
    """Those for one recorded table."""

    def __init__(self, call, part, table, policies, is_stored):
        self.topic = _SHEETS.get(part.partition(": ")[2]) or _topic(call)
        self.columns, self.rows = table["columns"], _rows(table)
        self.has_rows, self.is_stored = not call.endswith("# columns"), is_stored
        only = re.search(r'(?:--policy |policy=")([\w-]+)', call)
        self.policies = [policy for policy in policies if not only or policy["policy_id"] == only[1]]

    def differences(self, table):
        # A movement may gain a column anywhere, and any other table at its end.
        columns = table["columns"]
        kept = [each for each in columns if each in self.columns] if self.topic == "movement" else columns
        if kept[: len(self.columns)] != self.columns:
            return [f"the columns are {columns}, and were {self.columns}"]
        if not self.has_rows:
            return []
        rows = _rows(table)
        if self.topic == "audit" and any(row["passed"] not in (True, "true") for row in rows):
            return [f"a check failed: {rows}"]
        if self.topic in ("loads", "audit", "digests") or {"line", "Line"} & {name for name, _ in self.columns}:
            rest = iter(rows)
            lost = next((old for old in self.rows if all(self._changes(old, new) for new in rest)), None)
            return [f"{lost} is not in its place among {rows}"] if lost else []
        if len(rows) != len(self.rows):
            return [f"there are {len(rows)} rows, and were {len(self.rows)}: {rows}"]
        return [change for old, new in zip(self.rows, rows, strict=True) for change in self._changes(old, new)]

    def _changes(self, old, new):
        label = ", ".join(str(cell) for cell in list(old.values())[:2])
        changed = (name for name in old if not self._is_free(name, old) and not self._agrees(name, old, new[name]))
        return [f"{name} of ({label}) is {new[name]!r}, and was {old[name]!r}" for name in changed]

    def _is_free(self, name, row):
        if name in ("detail", "Detail"):
            return self.topic != "explain" or row["part"] == "paid"
        # In a file of bad rows, the problem is a message.
        return (name == "problem" and self.topic != "check") or (name in _STAMPS and not self.is_stored)

    def _agrees(self, name, row, value):
        if isinstance(row[name], float) and isinstance(value, float):
            return abs(value - row[name]) <= self._allowed(name, row)
        return type(value) is type(row[name]) and value == row[name]

    def _allowed(self, name, row):
        size, benefit = abs(row[name]), self._benefit(row)
        is_read_back = self.is_stored and self.topic in ("query", "sql", "runs")
        if is_read_back or name in ("time", "age", "duration", "from", "till"):
            return 1e-9
        if name.endswith("probability"):
            return PROBABILITY
        if self.topic in ("fit", "experience", "landmark") or (name == "claims" and self.topic != "movement"):
            return OF_VALUE * size + PROBABILITY
        if self._is_paid(name, row):
            return HALF_A_CENT
        if self.topic == "cashflow":
            flows = [each for each in self.rows if each.get("Due") != "Total"]
            return OF_LARGEST_FLOW * max(size, _largest(flows))
        if power := _MOMENTS.get(name):
            root = size ** (1 / power)
            return (root + OF_VALUE * root + OF_BENEFIT * benefit) ** power - size
        if name not in _RESERVES:
            # A difference is only as accurate as the reserves that it comes from.
            is_own = {"policy_id", "Policy", "category", "product", "region", "part"} & row.keys()
            size = _largest([row] if is_own else self.rows)
        return max(OF_VALUE * size + OF_BENEFIT * benefit, HALF_A_CENT)

    def _is_paid(self, name, row):
        if self.topic == "movement":
            return bool(_PAID & {name, row.get("line"), row.get("Line")})
        return (
            self.topic == "payments"
            or (self.topic, name) == ("triangle", "paid")
            or row.get("part") in ("paid", "payments")
        )

    def _benefit(self, row):
        """That of the policies which the row is about. Where it only counts them, the largest stand in."""
        keys = {key: row[key] for key in ("policy_id", "product", "region") if key in row}
        keys |= {"policy_id": row["Policy"]} if "Policy" in row else {}
        fitting = (each for each in self.policies if all(each.get(key) == value for key, value in keys.items()))
        count = row.get("policies", row.get("Policies", len(self.policies)))
        return sum(sorted((each["benefit"] for each in fitting), reverse=True)[: int(count)])


def _topic(call):
    """The first word of the command, or of the method."""
    prompt, text = call.split(" ", 1)
    if prompt == "$":
        words = shlex.split(text)
        return words[2] if words[0] in ("--db", "--cluster") else words[words[0] == "life"]
    return "query" if prompt == "sql>" else re.findall(r"\.([a-z]+)\w*\(", text)[-1]


def _rows(table):
    return [{name: cell for (name, _), cell in zip(table["columns"], row, strict=True)} for row in table["rows"]]


def _largest(rows):
    figures = (cell for row in rows for name, cell in row.items() if name not in _MOMENTS)
    return max(abs(cell) for cell in figures if isinstance(cell, float))
