"""Builds small models from Python values."""

import json


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def model_text(states, hazard, *payments, interest=None, **keys):
    """A payment is (state or move, amount), with any further keys in a third place."""
    listed = [
        {
            "on" if "->" in where else "while": where,
            "amount": str(amount),
            "cover": "during",
            **(more[0] if more else {}),
        }
        for where, amount, *more in payments
    ]
    content = {"name": "test", "states": states.split(), "dead": ["dead"], "interest": interest or {"force": 0.03}}
    content |= {"hazard": hazard, "payment": listed, **keys}
    return "".join(f"{key} = {toml(value)}\n" for key, value in content.items())


def first(table, column="reserve"):
    return table[column][0].as_py()
