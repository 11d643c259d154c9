"""The forms in which numbers are written: with either decimal mark, a currency, an accountant's sign or a unit."""

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .sources.text_table import may_hold

MINUS = "\N{MINUS SIGN}"
SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}\xa0\u202f\u2009"  # These can only separate thousands.
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # The character before the decimals, and that between thousands.
_OTHER_MARK = {"point": "comma", "comma": "point"}
_BLANK = r"(?i)^(null|na|n/a|\\n)$"
_POWERS = {"%": -2, "‰": -3}

# The currencies that each sign may stand for, by their codes in ISO 4217.
_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD MXN ARS CLP COP TWD", "US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD",
    "AU$": "AUD", "NZ$": "NZD", "S$": "SGD", "HK$": "HKD", "NT$": "TWD", "R$": "BRL", "€": "EUR", "£": "GBP",
    "¥": "JPY CNY", "￥": "JPY CNY", "円": "JPY", "元": "CNY TWD", "₹": "INR", "RS": "INR PKR LKR", "₩": "KRW",
    "₽": "RUB", "РУБ": "RUB", "₺": "TRY", "TL": "TRY", "₪": "ILS", "₴": "UAH", "₦": "NGN", "₱": "PHP", "฿": "THB",
    "₫": "VND", "KR": "DKK NOK SEK ISK", "DKR": "DKK", "NKR": "NOK", "SKR": "SEK", "ZŁ": "PLN", "KČ": "CZK",
    "FT": "HUF", "LEI": "RON", "FR": "CHF", "SFR": "CHF", "R": "ZAR", "RM": "MYR", "RP": "IDR",
}  # fmt: skip
_OTHER_CODES = "AED BGN BHD EGP GHS JOD KES KWD KZT MAD OMR PEN QAR RSD SAR TND UYU"
CURRENCIES = {sign: set(codes.split()) for sign, codes in _SIGNS.items()}
CURRENCIES |= {code: {code} for code in " ".join([*_SIGNS.values(), _OTHER_CODES]).split()}

_GAP = "[ \xa0\u202f\u2009]*"
_DASH = f"[-{MINUS}\N{EN DASH}\N{EM DASH}]"
_CURRENCY = "(?:" + "|".join(map(re.escape, sorted(CURRENCIES, key=len, reverse=True))) + r")\.?"
_DIGITS = rf"(?P<digits>\d(?:[\d.,{SPACERS}]*\d)?(?:[eE][-+]?\d+)?)"
# The shape of an amount, in which 1 stands for its digits.
_DRESSED = _GAP.join(
    (
        rf"(?i)^(?P<lead>(?:{_DASH}|[(+])?)",
        f"(?P<before>(?:{_CURRENCY})?)",
        rf"(?P<inner>(?:{_DASH}|[(+])?)",
        rf"(?P<digits>(?:[.,]?1[.,]??)?)(?P<no_cents>(?:[.,:]{_DASH}{{1,2}})?)",
        r"(?P<unit>[%‰]?)",
        rf"(?P<close>(?:{_DASH}|[)+])?)",
        f"(?P<after>(?:{_CURRENCY})?)",
        rf"(?P<trail>(?:{_DASH}|[)+%]|cr\.?|dr\.?)?)$",
    )
)
_NOT_IN_BARE_NUMBERS = bytes(set(range(256)) - set(b"0123456789.,"))


def _number_pattern(decimal: str, thousands: str) -> str:
    grouped = "|".join(rf"[1-9]\d{{0,2}}([{marks}]\d{{3}})+" for marks in (thousands, SPACERS))
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if thousands == "," else ""
    return rf"^[-+{MINUS}]?(({grouped}{lakhs}|\d+)([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class NumberTexts:
    """A column of texts that may be numbers.

    bare: the texts without what an accountant puts around a number, and with any minus in front
    fits: for "point" and for "comma", which texts are numbers with that decimal mark. It is null for a cell that the
        file stores as a number, which follows no local convention
    units, currencies: the sign for per cent or per mille and the currency of each text, if any text has one
    """

    texts: pa.ChunkedArray
    bare: pa.ChunkedArray
    fits: dict[str, pa.ChunkedArray]
    units: pa.ChunkedArray | None = None
    currencies: pa.ChunkedArray | None = None

    @classmethod
    def of(
        cls, texts: pa.ChunkedArray, stored_as_number: NDArray[np.bool_] | None = None, are_amounts: bool = True
    ) -> "NumberTexts":
        """The numbers among some texts. Unless they `are_amounts`, `(1)` and `10%` may be labels, and are none."""
        bare, units, currencies = _undressed(texts) if are_amounts and is_dressed(texts) else (texts, None, None)
        written = bare if stored_as_number is None else pc.if_else(stored_as_number, None, bare)
        fits = {mark: pc.match_substring_regex(written, _number_pattern(*_MARKS[mark])) for mark in _MARKS}
        return cls(texts, bare, fits, units, currencies)

    @property
    def is_numeric(self) -> bool:
        """Whether every text is a number by one mark or the other, or a word for a missing value."""
        readable = pc.or_(pc.or_(*self.fits.values()), pc.match_substring_regex(self.texts, _BLANK))
        return bool(pc.all(readable).as_py())

    def showing(self, mark: str) -> pa.ChunkedArray:
        """Which texts are numbers with this decimal mark alone, as `0,5` is with a comma."""
        return pc.and_not(self.fits[mark], self.fits[_OTHER_MARK[mark]])

    def contradicting(self, mark: str) -> pa.ChunkedArray:
        """Which texts are numbers only with the other decimal mark."""
        return self.showing(_OTHER_MARK[mark])

    def ambiguous(self, characters: str) -> pa.ChunkedArray:
        """Which texts hold one of some characters and are numbers with either mark, as `1.200` is."""
        return pc.and_(pc.and_(*self.fits.values()), pc.match_substring_regex(self.bare, f"[{characters}]"))

    def plain(self, mark: str) -> pa.ChunkedArray:
        """The texts, in which each number with this decimal mark has a point and nothing but its sign and digits."""
        decimal, thousands = _MARKS[mark]
        plain = pc.replace_substring_regex(self.bare, f"[{thousands}{SPACERS}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, decimal, "."), MINUS, "-")
        fits = self.fits[mark].fill_null(False)
        for unit, power in _POWERS.items() if self.units is not None else ():
            has_unit = pc.and_(fits, pc.equal(self.units, unit).fill_null(False))
            distinct = pc.unique(plain.filter(has_unit))
            scaled = pa.array([_scaled(text, power) for text in distinct.to_pylist()], pa.string())
            plain = pc.if_else(has_unit, scaled.take(pc.index_in(plain, distinct)), plain)
        # A point alone is how SAS writes a missing value.
        return pc.if_else(fits, plain, pc.if_else(pc.equal(self.texts, "."), None, self.texts))

    def values(self, mark: str) -> NDArray[np.float64]:
        """Each number with this decimal mark, and NaN for any other text."""
        plain = self.plain(mark)
        is_number = pc.match_substring_regex(plain, r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$")
        is_number = pc.and_(is_number, self.fits[mark].fill_null(True))
        return np.asarray(pc.if_else(is_number, plain, None).cast(pa.float64()).fill_null(np.nan).to_numpy())


def is_dressed(texts: pa.ChunkedArray) -> bool:
    """Whether any text is more than digits and marks after a sign."""
    if not may_hold(texts, _NOT_IN_BARE_NUMBERS):
        return False
    return not pc.all(pc.match_substring_regex(texts, r"^-?[\d.,]+$"), min_count=0).as_py()


def _scaled(number: str, power: int) -> str:
    """A number times a power of ten, exactly. One with a vast exponent is no amount, and is left unreadable."""
    return f"{number}%" if re.search(r"[eE][-+]?\d{3}", number) else f"{Decimal(number).scaleb(power).normalize():f}"


def _undressed(texts: pa.ChunkedArray) -> tuple[pa.ChunkedArray, pa.ChunkedArray, pa.ChunkedArray]:
    """The bare number, the unit and the currency of each text. A text that is no amount stays as it is."""
    # Amounts differ in their digits, but few differ in their shape. Each shape is taken apart once.
    shapes = pc.replace_substring_regex(texts, _DIGITS, "1", max_replacements=1)
    distinct = pc.unique(shapes)
    read = [_dress(shape or "") for shape in distinct.to_pylist()]
    places = pc.index_in(shapes, distinct)
    signs, units, currencies = (pa.array([each[n] for each in read], pa.string()).take(places) for n in range(3))
    digits = pc.struct_field(pc.extract_regex(texts, _DIGITS), "digits").fill_null("")
    return pc.coalesce(pc.binary_join_element_wise(signs, digits, ""), texts), units, currencies


def _dress(shape: str) -> tuple[str | None, str | None, str | None]:
    """What goes before the digits of an amount of some shape, its unit and its currency. None if it is no amount."""
    if not (match := re.match(_DRESSED, shape)) or (match["before"] and match["after"]):
        return None, None, None
    signs = re.sub(_DASH, "-", "".join(match.group("lead", "inner", "close", "trail"))).upper().rstrip(".")
    unit = match["unit"] or ("%" if signs.endswith("%") else None)
    signs, currency = signs.removesuffix("%"), (match["before"] or match["after"]).upper().rstrip(".") or None
    if not match["digits"]:
        return ("0", None, currency) if signs in ("-", "--") and not match["no_cents"] else (None, None, None)
    sign = {"": "", "+": "", "DR": "", "-": "-", "()": "-", "CR": "-"}.get(signs)
    if sign is None or (unit and currency):
        return None, None, None
    return sign + (f"0{match['digits'][0]}" if match["digits"][0] in ".," else ""), unit, currency
