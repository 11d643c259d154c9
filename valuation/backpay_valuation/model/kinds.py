"""The two kinds of product, and the rules in which a model of one differs from a model of the other.

How each kind is valued, paid, projected and fitted is in the package `backpay_valuation.kinds`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ProductKind:
    """A kind of product, as the rules that the solvers and the checks read from `ProductModel.kind`.

    name: the command that loads its records, `load policies` or `load claims`
    unit: what one of those records is called
    has_ages: formulas read the age and sex of a person, so they can be tried on working ages
    has_reporting_delays: a move is reported some time after it is made. Otherwise the report is itself a move.
    has_pool: some of the business has no record yet, and is valued as a pool for each month of occurrence
    has_backpay: payments follow from the believed history, so a revision brings backpay. Otherwise they are loaded.
    reads_ahead: a move that is recorded for after the valuation counts, if the method allows it
    needs_short_panels: the reference solver takes the quadrature rule that it has for rough formulas
    endless_payments: the refusal of payments with no finite value, with a place for the `policy`
    """

    name: str
    unit: str
    has_ages: bool
    has_reporting_delays: bool
    has_pool: bool
    has_backpay: bool
    reads_ahead: bool
    needs_short_panels: bool
    endless_payments: str


POLICIES_WITH_STATES = ProductKind(
    name="policies",
    unit="policy",
    has_ages=True,
    has_reporting_delays=True,
    has_pool=False,
    has_backpay=True,
    reads_ahead=True,
    needs_short_panels=False,
    endless_payments=(
        "the payments of {policy} have no finite value, for neither death nor interest ends them. "
        "Give each [[payment]] an until_age or max_years, or add a hazard of death."
    ),
)

CLAIMS_WITH_RANDOM_PAYMENTS = ProductKind(
    name="claims",
    unit="claim",
    has_ages=False,
    has_reporting_delays=False,
    has_pool=True,
    has_backpay=False,
    reads_ahead=False,
    needs_short_panels=True,
    endless_payments=(
        "a claim has no finite value, for its payments grow faster than it settles. "
        "Keep the hazards from fading, or bound the payments, with min()."
    ),
)
