"""The products that awkward records are drawn for: every example with states, and two more, under both rules."""

import shutil
from pathlib import Path

import tomlkit

from support import ROOT
from support.brute_force import Basis

_FOLDERS = (ROOT / "valuation" / "backpay_valuation" / "examples" / "models", Path(__file__).parent)
RULES = ("one", "any")

_FILES = {
    file.stem: file
    for folder in _FOLDERS
    for file in sorted(folder.glob("*.toml"))
    if not file.stem.startswith("claims-")
}
PRODUCTS = [f"{name}-{rule}" for name in _FILES for rule in RULES]


def write_model(product, folder):
    """Writes the product's model into a folder, beside its tables."""
    name, _, rule = product.rpartition("-")
    model = tomlkit.parse(_FILES[name].read_text()).unwrap()
    model["name"] = product
    model.setdefault("reporting", {})["unreported"] = rule
    for table in _FILES[name].parent.glob(f"{name}-*.csv"):
        shutil.copy(table, folder)
    file = folder / f"{product}.toml"
    file.write_text(tomlkit.dumps(model))
    return file


def bases(folder, products=PRODUCTS):
    return {product: Basis(write_model(product, folder)) for product in products}
