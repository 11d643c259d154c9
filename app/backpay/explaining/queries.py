"""Questions about the record itself: what changed between two times, and a user's own SQL."""

import re

import pyarrow as pa

from backpay_etl.snapshots import querying
from backpay_etl.snapshots.known_book import KnownBook

from ..closing import acts, runs
from ..common.errors import BackpayError
from ..common.times import Instant, close_of
from ..loading import loads
from ..valuing.enquiry import Enquiry

_STORED_TABLES = {"runs": runs.listed, "results": runs.all_results, "loads": loads.listed, "runs_log": acts.listed}


def changes_between(known: KnownBook, since: Instant, until: Instant) -> pa.Table:
    """Each period for which a state or a term was believed differently at `since` than is `known` at `until`."""
    earlier = close_of(since, "--since", known.time_zone)
    if earlier > known.known_at:
        raise BackpayError(f"--since {since} is after --until {until}. Swap them.")
    return known.changes_since(earlier)


def run_query(enquiry: Enquiry, query: str) -> pa.Table:
    """The result of a SELECT. It can be provisional only if it reads the snapshot."""
    stored = {
        name: read(enquiry.reading) if querying.may_read(query, name) else None for name, read in _STORED_TABLES.items()
    }
    table = querying.query(query, enquiry.known, stored)
    if re.search("policies|spells|payments|openings", query.lower()):
        return enquiry.answer(table)
    return table.replace_schema_metadata()
