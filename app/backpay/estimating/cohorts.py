"""The cohort of a landmark study: people's spells, read from a file or from a book, and checked."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.files.mapping import FileMapping, MappingSource, code
from backpay_etl.files.problems import Problems
from backpay_etl.files.sources import Source
from backpay_etl.files.spell_files import read_spells
from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.errors import suggestion
from backpay_valuation.estimation.landmark.spells import CENSORED, ObservedSpells
from backpay_valuation.model.clock import DAYS_PER_YEAR
from backpay_valuation.numerics.arrays import Bools, Ints, starts_run

from ..common.errors import BackpayError, warn
from ..products.catalogue import Products
from ..valuing import grouping
from .observation import ObservationWindow

_NO_STATE = ("", "na", "null", "nan", "cens", "censor", "censored")
_SCALES = ("age", "contract")


@dataclass(frozen=True)
class Cohort:
    """People's observed spells, with the names of their `states`.

    A spell's `row` is its place in the further `columns`, and in `fits`, which says whether it meets the conditions
    that were set on them.
    """

    spells: ObservedSpells
    states: Sequence[str]
    columns: dict[str, pa.ChunkedArray]
    fits: Bools

    @classmethod
    def of_file(cls, source: Source, columns: Collection[str], mapping: MappingSource | None) -> "Cohort":
        """The cohort in a file of spells, with some further columns. It refuses spells that contradict one another."""
        table, problems = read_spells(source, columns, FileMapping.of("history", mapping))
        for warning in problems.warnings:
            warn(warning)
        states: dict[str, str] = {}
        state, target = (_coded(table[name], states) for name in ("from_state", "to_state"))
        entry, exit = table["entry"].to_numpy(), table["exit"].to_numpy()
        onset = table["onset"].to_numpy() if "onset" in table.column_names else np.full(len(entry), np.nan)
        spells = ObservedSpells(_people(table["id"]), state, target, entry, exit, onset, np.arange(table.num_rows))
        spells = _checked(spells, table, problems)
        if instants := int((spells.entry == spells.exit).sum()):
            warn(f"{instants:,} spells have no length. A move into one counts as a move to where it leads.")
            spells = spells.without_instants()
        # A stay that the file has cut into several rows has one onset.
        begins = ~spells.follows_on | (spells.state != np.roll(spells.state, 1))
        since = np.where(np.isnan(spells.onset), spells.entry, spells.onset)
        spells = replace(
            spells,
            target=np.where(spells.target == spells.state, CENSORED, spells.target),
            onset=since if begins.all() else since[begins][np.cumsum(begins) - 1],
        )
        return cls(
            spells, list(states.values()), {name: table[name] for name in columns}, np.ones(table.num_rows, bool)
        )

    @classmethod
    def of_book(
        cls,
        known: KnownBook,
        products: Products,
        window: ObservationWindow,
        scale: str,
        product: str | None,
        columns: Collection[str],
    ) -> "Cohort":
        """The cohort of one product in a book: its histories as they are paid, in years of age or of the contract."""
        if scale not in _SCALES:
            raise BackpayError(f"--scale {scale}: there is no such scale. {suggestion(scale, _SCALES)}")
        products.require(product)
        (segment, ids, observed), *others = window.observe(known, products, product)
        if others:
            raise BackpayError(f"The book has several products. Give --product one of: {', '.join(products.names)}.")
        stays, terms = observed.as_paid(), segment.lives.latest
        origin = (terms.birth if scale == "age" else terms.cover_start)[stays.life]
        # Rounding to a millionth of a day keeps ties tied.
        times = (
            np.round((time - origin) * DAYS_PER_YEAR, 6) / DAYS_PER_YEAR
            for time in (stays.start, stays.stop, stays.entry)
        )
        entry, exit, onset = times
        spells = ObservedSpells(
            stays.life, stays.state, stays.target, entry, exit, onset, stays.life
        ).without_instants()
        further = {name: known.column(grouping.column(name, known), ids) for name in columns}
        return cls(spells, segment.model.states, further, np.ones(len(ids), dtype=bool))

    def state(self, name: str) -> int:
        """The number of the state with a name."""
        codes = [code(state) for state in self.states]
        if code(str(name)) not in codes:
            raise BackpayError(f"The spells have no state {str(name).strip()!r}. {suggestion(str(name), self.states)}")
        return codes.index(code(str(name)))

    def having(self, name: str, value: str) -> Bools:
        """Whether each row has a value in a further column. It refuses a value that nobody has."""
        distinct = pc.unique(self.columns[name]).to_pylist()
        if not (wanted := [each for each in distinct if each is not None and code(str(each)) == value]):
            raise BackpayError(f"--where {name}: nobody has {value!r}. {suggestion(value, map(str, distinct[:20]))}")
        return np.asarray(pc.is_in(self.columns[name], pa.array(wanted)).to_numpy())[: len(self.fits)]


def _coded(names: pa.ChunkedArray, states: dict[str, str]) -> Ints:
    """The number of each state, or CENSORED for none. New ones are added to `states` in their order of appearance."""
    encoded, numbers = pc.dictionary_encode(names.combine_chunks()), []
    for name in ("" if name is None else str(name).strip() for name in encoded.dictionary.to_pylist()):
        if code(name) not in _NO_STATE:
            states.setdefault(code(name), name)
        numbers.append(list(states).index(code(name)) if code(name) in states else CENSORED)
    return np.take([*numbers, CENSORED], np.asarray(encoded.indices.fill_null(len(numbers))))


def _people(ids: pa.ChunkedArray) -> Ints:
    """A number for each person's id, or -1 for a missing one."""
    if pa.types.is_integer(ids.type) and not ids.null_count and (np.diff(ids.to_numpy().astype(np.int64)) >= 0).all():
        return np.cumsum(starts_run(ids.to_numpy())) - 1
    return np.asarray(pc.dictionary_encode(ids.combine_chunks()).indices.fill_null(-1).to_numpy(), dtype=np.int64)


def _checked(spells: ObservedSpells, table: pa.Table, problems: Problems) -> ObservedSpells:
    """The spells in order of person and time. It refuses those that are incomplete, overlap or do not connect."""

    def check(spells: ObservedSpells, faulty: Bools, fault: str, remedy: str) -> None:
        if faulty.any():
            rows = table.take(spells.row[faulty])
            detail = pc.binary_join_element_wise("id", rows["id"].cast(pa.string()).fill_null("missing"), " ")
            problems.add(pa.table({"line": rows["line"], "detail": detail}), fault, remedy)

    check(spells, (spells.person < 0) | (spells.state == CENSORED), "`id` or `from_state` is empty", "Fill it in.")
    check(
        spells,
        ~np.isfinite(spells.entry + spells.exit),
        "`entry` or `exit` is not a number",
        "Give both as times on one scale, such as days or age.",
    )
    check(
        spells,
        (spells.exit < spells.entry) | (spells.onset > spells.entry),
        "`exit` is before `entry`, or `entry` before `onset`",
        "Correct one of them.",
    )
    problems.refuse_if_any()
    if (np.diff(spells.person) < 0).any() or (
        ~starts_run(spells.person) & (spells.entry < np.roll(spells.exit, 1))
    ).any():
        spells = spells[np.lexsort((spells.exit, spells.entry, spells.person))]
        overlap = ~starts_run(spells.person) & (spells.entry < np.roll(spells.exit, 1))
        check(
            spells,
            overlap,
            "A spell begins before the person's last one ends",
            "Keep one row for each stretch of time.",
        )
    led_to = np.roll(np.where(spells.target == CENSORED, spells.state, spells.target), 1)
    check(
        spells,
        spells.follows_on & (spells.state != led_to),
        "A spell is not in the state that the one before it led to",
        "Correct `to_state` or `from_state`.",
    )
    problems.refuse_if_any()
    return spells
