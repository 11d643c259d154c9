"""The data that the compiled engine reads and writes. Times are in years, and a range excludes its `last`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.compiled.packs import Pack

Quads = NDArray[Any]
Records = NDArray[Any]

LEAD = 1e-7  # as in `dates`
SLOTS = 321  # A register holds a formula's values on this many panels.
SPARE = SLOTS - 1
NEGLIGIBLE = 1e-14  # a chance of lasting
STEPS_A_YEAR = 64  # in the index to a continuance table's steps
OF_SOURCE = -1  # as an item's period: it is a share of a source, whose own items have the periods

# The first registers. The last four clocks follow the calendar.
CLOCKS = TIME, AGE, DURATION, COVERED, DELAY, YEAR, BIRTHDAYS, CLAIM_YEARS, POLICY_YEARS = tuple(range(9))
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, STEP_POWER, COMPARE, LEAST, MOST, EXP, LOG, SQRT, FLOOR, WHERE, TABLE = range(
    15
)
# When a payment falls due, or a move is made.
ANY_TIME, POLICY_DATES, ONCE, AT_YEAR, MONTH_END, CLAIM_ARREARS, CLAIM_ADVANCE, STEP_ENDS = range(8)
ALWAYS, DURING, ONSET = range(3)
# What the calendar measures: the time from a spell's start to either end of a window, or the window itself.
OPENING, CLOSING, LENGTH = range(1, 4)
# How the value of entering a state is found: not at all; by one sweep back in time, if duration makes no difference;
# or by following spells, whose far future may come from a kernel.
UNENTERED, SWEPT, FOLLOWED = range(3)
# The weight of a move in the past, and whose it is.
RULED_OUT, POSSIBLE, IF_UNREPORTED = range(3)
UNRECORDED, RECORDED = range(2)
# E[weight], E[weight * payments] and E[weight * payments**2]; and the lives in a state.
CHANCE, MEAN, SQUARE, OCCUPANCY = range(4)
FIND_ENDS, BUILD_KERNELS, SOLVE_LIVES = range(3)
SOLVED, INVALID, NO_ROOM = range(3)


def _record(wholes: str, floats: str = "") -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in wholes.split()] + [(name, np.float64) for name in floats.split()])


# Operands are places in the registers. `detail` is a table's first axis, or the outcomes of a comparison.
OPERATION = _record("code result a b c detail")
# A table has an axis for each argument. `edges` and `values` are places in `Plan.numbers`.
AXIS = _record("edges count stride values is_last is_linear")
# A formula jumps or bends where `operand` crosses a level. With no levels, it does so at whole numbers.
SWITCH = _record("operand levels count clock")
# A move `within` a claim leads to the panel that lies so many places on.
MOVE = _record("target within is_entered hazard is_smooth cdf dates first_op last_op steps step_count birthdays")
# A payment `is_apart` if each of its dates gets a panel of its own.
PAYMENT = _record(
    "number move dates months cover amount is_smooth varies first_op last_op clock_months birthdays "
    "is_source corrects evens is_apart",
    "lead",
)
# A state's formulas. Its operations are those of any time, of dates, of delays, of linear and of curved switches.
# It `has_knots` of the curve to mind: 1 for sums on moves, 2 for running payments.
# If it `is_unmarked`, its recorded spells have the same weights as its unrecorded ones.
PROGRAM = _record(
    "role is_kept clocks is_steep has_delays has_dates has_knots first_op dated_op delay_op linear_op curved_op "
    "last_op first_switch curved_switch last_switch first_move last_move first_payment last_payment "
    "steps step_count takes_steps is_unmarked state members is_member"
)
# A payment's window for the spell being followed, and its next date.
DUE = _record("month number", "opens closes offset before date ripple")
# A spell that is followed from one of a life's own pieces: its panels, and the piece in which a kernel takes over.
ROW = _record("first last settled tail", "entry lasts")
# A spell in `state` from `entry`, known to have lasted until `start`, as in `Branches`.
# If `until` is later than now, the question is what a stay in it until then is expected to cost.
SPELL = _record("state was_paid", "entry start stop until probability onset")
TALLY = _record("", "stayed earned chance mean square classic classic_square remaining kept later")
# One part of a kernel: what a state's spells earn of, or pass on to, a `source`.
TERM = _record("state source payment move is_onset")


@dataclass(eq=False)
class Plan(Pack):
    """A model, as programs: one for each state, then for each source of a kernel, then for each member of a claim."""

    states: int
    last_source: int
    has_cycle: int
    has_dated_moves: int
    widest: float  # of a life's own pieces, near the present
    roughest: float  # a piece's last coefficient, against the size of the amounts
    first_constant: int
    operations: Records
    axes: Records
    numbers: Floats
    switches: Records
    moves: Records
    payments: Records
    programs: Records
    order: Ints  # the states that are entered, each after those that it leads to where it can be
    weights: Ints  # (rule, move)


@dataclass(eq=False)
class Policies(Pack):
    """Lives with their rows of terms and their spells. `limits` are (row, payment, waiting/max_years/stops/date)."""

    on_calendar: int
    first_row: Ints
    till: Floats
    birth: Floats
    cover_start: Floats
    cover_end: Floats
    gaps: Floats  # as in `Terms`
    constants: Floats
    limits: Floats
    now: Floats
    end: Floats
    own_until: Floats  # The kernels take over at their next edge.
    lingering: Floats  # how long payments may go on in a state that nothing leaves
    scale: Floats  # the size of a life's amounts
    last_entry: Floats  # (life, state): entering later is worth nothing
    last_exit: Floats  # the same for leaving
    blend: Floats  # (life, kernel): the weights that interpolate between cells
    first_spell: Ints
    spells: Records


@dataclass(eq=False)
class Money(Pack):
    """Discounts are exp(intercept - force * time) between knots.

    For speed they are also listed for some months: as a cubic in the day, undefined if a knot lies in the month, and
    as the value of a twelfth that accrues in it, a year.
    """

    knots: Floats
    forces: Floats
    intercepts: Floats
    steepest: float  # the size of the last force
    first_month: int
    month_edges: Floats
    by_day: Quads
    accruing: Floats
    known_from: float
    known_until: float
    periods: Floats  # when each period of a cash flow starts


@dataclass(eq=False)
class Continuance(Pack):
    """A continuance table: the exits of spells by duration, with a row for each of the kernels' pieces of age.

    For each of four entries in a row, `exits` has the power moments of the exits before a step, and then for each the
    series of their density within it.
    """

    durations: Floats  # the edges of the steps; none if the model has no table
    step_at: Ints
    place: Ints  # of each state in the table, or -1
    is_needed: Bools
    longest: Floats  # (row, place): the duration up to which the table holds
    exits: Quads  # (cell, row, place, step, move, 8)
    bands: Floats  # of duration
    shapes: Quads  # (cell, term, band): the series of the part of an amount that depends on the duration
    waiting: Floats  # (term)
    ripples: Quads  # (term): notes on the spells that are being read
    so_far: Quads  # (move): the same


@dataclass(eq=False)
class KernelRows(Pack):
    """What spells begun at some ages earn and pass on in later pieces of age. A row's places begin at its `first`."""

    first: Ints
    blocks: Quads  # (cell, row, term, degree, place)
    survival: Quads  # (cell, row, state, place): until the piece begins


@dataclass(eq=False)
class Kernels(Pack):
    """The far future of the spells of one cell, or of the few cells that are interpolated.

    The `coarse` rows are one for each piece of `ages`, and a spare. Each gives a series in the age at entry, which is
    integrated over the `spans`. In the pieces from its `far` one on, a row is so smooth that two degrees may do.
    The `fine` rows are one for each of the `entries` that `is_needed`. Each gives the values at its nodes, until the
    far piece.
    """

    young: float  # A spell is followed at least this long before a kernel takes over.
    drops_degrees: int  # in far pieces. That costs up to 1e-6 of the benefit, which only instalments can afford.
    ages: Floats
    spans: Floats
    entries: Floats
    is_needed: Bools
    far: Ints
    terms: Records
    coarse: KernelRows
    fine: KernelRows
    continuance: Continuance


@dataclass(eq=False)
class SpellPanels(Pack):
    """Panels of spells. Hazards and amounts are integrated: each node holds its share of the panel's sum.

    A panel of no width holds moves or payments that fall on a date. An *item* is a payment in one panel and period.
    """

    count: int
    piece: Ints
    width: Floats
    covered: Floats
    reached: Floats  # the chance that the spell lasts until the panel
    through: Floats  # that it lasts through it from there; negative if it ends at once
    position: Quads  # of the nodes in their piece
    staying: Quads
    force: Quads
    running: Quads
    occupancy: Quads
    passing: Quads  # (panel, move): the hazard times the weight
    lumps: Quads  # (panel, move)
    inner: Quads  # (panel, component), for the members of a claim
    before: Floats  # their components at the panel's start
    items: int
    item_of: Ints  # (item, panel/payment/move/period)
    item_amounts: Quads  # (item, nominal/discounted)


@dataclass(eq=False)
class Work(Pack):
    """A question, and the notes on the life that is being solved. The first `own` pieces are the life's own."""

    lives: Policies
    money: Money
    kernels: Kernels
    course: SpellPanels
    months: Ints  # the first day of every month
    died: int
    divides: int  # by the chance of surviving an unreported onset, as Theorem 3.4 does
    squares: int
    itemises: int
    status: int
    life: int
    row: int
    now: float
    registers: Quads
    hints: Ints  # Each search starts where the last one ended: in a table's axis, and for the next three.
    knot: int
    period: int
    entry: int
    far_row: int  # the row and the state for which `far_values` are kept
    far_values: Quads  # (cell, term)
    lower: Floats  # the durations that bound the panel in each slot
    upper: Floats
    steps: Quads  # if its lanes are four narrow steps: where each begins
    is_stepped: Ints
    cuts: Floats
    cut_count: int
    due: Records
    move_dates: Floats
    survival: float
    onset: float  # that of the recorded spell that is being followed, and else infinite
    edges: Floats
    pieces: int
    own: int
    present: int  # the first piece of the future
    shift: int  # from a piece to that of the kernels
    values: Quads  # (state, piece, component)
    if_covered: Quads  # (state, piece): what entering within cover adds to the mean, in the kernels' pieces
    at_edge: Floats  # (state, piece, component)
    first_panel: Ints  # (program, piece)
    known: Quads  # (state, component)
    pending: Quads  # (piece, state, node, move, power of what was earned)
    rows: Records  # (piece, state, spell)
    row_shares: Quads  # how much each of those counts at the piece's nodes
    entering: Quads  # (state, piece): the moments of the entries in the past
    ripples: Quads  # (payment)
    sources: Quads  # (source, piece)
    arrived: Quads  # (state or source, piece, all/within cover/from kernels)
    changes: Floats  # (state): by how much its value last changed
    shares: Floats  # (short or long duration, state)
    after: Floats  # (member, component)
    arriving: Floats  # (state, piece)
    spell_rows: Ints  # before now and after it: the first panel, the last, and the last of the claim
    costs: Floats  # (spell, move)
    tallies: Records
    statuses: Ints
    flows: Floats  # (period, payment, nominal/discounted); the last period is the past
