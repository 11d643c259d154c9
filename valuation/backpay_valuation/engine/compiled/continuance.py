"""Continuance tables: when and how spells end, by duration, worked out once for all the lives of a cell.

The spells that may begin in a life's own pieces are read from such a table, which is several times as quick as
working out their hazards. The table holds the first four moments of the exits up to each duration. So a spell can be
cut anywhere, and one panel can span any number of a select table's steps.
"""

from ...model.clock import INSTANT
from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import Quad, absolute, filled, if_less, total
from . import payments, spell
from .formulas import covers, locate
from .layout import (
    NEGLIGIBLE,
    NO_ROOM,
    OF_SOURCE,
    POSSIBLE,
    SOLVED,
    STEPS_A_YEAR,
    UNRECORDED,
    Plan,
    Quads,
    Work,
)

_BEFORE, _WITHIN = 0, 4  # where a step's two sets of lanes begin
_NARROW = 0.01  # years; in a narrower panel, rounding would swamp the higher moments


@compiled
def build(plan: Plan, work: Work, cell: int) -> None:
    """Four spells begin at the nodes of each piece of age. A fifth, from its middle, tests the table."""
    ages, table, itemises = work.kernels.ages, work.kernels.continuance, work.itemises
    work.own = work.pieces = len(table.durations) - 1
    work.itemises = False
    for row in range(len(ages) - 1):
        for state in range(plan.states if table.is_needed[row] else 0):
            if table.place[state] >= 0:
                entries = ages[row] + cubics.nodes() * (ages[row + 1] - ages[row])
                for lane in range(5):
                    entry = entries[lane] if lane < 4 else (ages[row] + ages[row + 1]) / 2
                    _follow_steps(plan, work, state, entry)
                    if work.status == NO_ROOM:
                        return
                    if lane < 4:
                        _add_lane(plan, work, cell, row, state, lane)
                    else:
                        _test(plan, work, cell, row, state)
    work.itemises = itemises


@inlined
def _follow_steps(plan: Plan, work: Work, state: int, entry: float) -> None:
    """The table's steps become the pieces."""
    for step in range(work.pieces + 1):
        work.edges[step] = entry + work.kernels.continuance.durations[step]
    work.course.count, work.status = 0, SOLVED
    spell.follow(plan, work, state, entry, entry, work.edges[work.pieces], UNRECORDED, NEGLIGIBLE)


@inlined
def _exits(work: Work, panel: int, move: int) -> Quad:
    course = work.course
    return course.passing[panel, move] * course.staying[panel] * course.reached[panel]


@compiled
def _add_lane(plan: Plan, work: Work, cell: int, row: int, state: int, lane: int) -> None:
    table, course, program = work.kernels.continuance, work.course, plan.programs[state]
    exits, durations = table.exits[cell, row, table.place[state]], table.durations
    if work.status != SOLVED or work.survival <= NEGLIGIBLE:
        _end_at(work, row, state, course.piece[course.count - 1] if course.count else 0)
    for move in range(program.last_move - program.first_move):
        before, panel = filled(0.0), 0
        for step in range(work.pieces):
            moments, width = filled(0.0), durations[step + 1] - durations[step]
            while panel < course.count and course.piece[panel] == step:
                moments += cubics.moments_of(_exits(work, panel, move), course.position[panel])
                panel += 1
            exits[step, move, _BEFORE + lane] = before
            exits[step, move, _WITHIN + lane] = cubics.density_of(moments, width)
            before += cubics.power_moments(cubics.masses_of(moments), durations[step] + cubics.nodes() * width)


@compiled
def _test(plan: Plan, work: Work, cell: int, row: int, state: int) -> None:
    """Ends the table where it misses the exits of the spell just followed, as it may at a large step by age."""
    table, course, program = work.kernels.continuance, work.course, plan.programs[state]
    for move in range(program.last_move - program.first_move):
        so_far, duration = 0.0, 0.0
        for panel in range(course.count):
            so_far, duration = so_far + total(_exits(work, panel, move)), duration + course.width[panel]
            exits, step = table.exits[cell, row, table.place[state]], course.piece[panel]
            read = _until(work, exits[step, move], cubics.mass_at(0.0), step, duration)[0]
            lasting = course.reached[panel] * course.through[panel]
            if not (abs(read - so_far) < plan.roughest * min(0.01, lasting) and lasting > 1e-6):
                _end_at(work, row, state, step)
                break
    if work.status != SOLVED:
        _end_at(work, row, state, course.piece[course.count - 1] if course.count else 0)


@inlined
def _end_at(work: Work, row: int, state: int, step: int) -> None:
    table = work.kernels.continuance
    table.longest[row, table.place[state]] = min(table.longest[row, table.place[state]], table.durations[step])


@inlined
def _until(work: Work, lanes: Quads, at_entry: Quad, step: int, duration: float) -> Quad:
    """The power moments of one move's exits, up to a duration in a step."""
    durations = work.kernels.continuance.durations
    length = duration - durations[step]
    before = (lanes[0] * at_entry[0] + lanes[1] * at_entry[1]) + (lanes[2] * at_entry[2] + lanes[3] * at_entry[3])
    series = (lanes[4] * at_entry[0] + lanes[5] * at_entry[1]) + (lanes[6] * at_entry[2] + lanes[7] * at_entry[3])
    position = cubics.nodes() * (2 * length / (durations[step + 1] - durations[step])) - 1.0
    masses = cubics.value_at(series, position) * (cubics.weights() * length)
    return before + cubics.power_moments(masses, durations[step] + cubics.nodes() * length)


@inlined
def row_of(work: Work, state: int, entry: float, stop: float) -> int:
    """The row that holds a spell until `stop`, or -1. The table knows only the life's latest terms."""
    lives, ages, table = work.lives, work.kernels.ages, work.kernels.continuance
    latest = lives.first_row[work.life + 1] - 1
    if not len(table.durations) or table.place[state] < 0:
        return -1
    if latest > lives.first_row[work.life] and entry < lives.till[latest - 1]:
        return -1
    row = locate(ages, 1, len(ages) - 2, min(max(work.own + work.shift, 0), len(ages) - 2), entry - lives.birth[latest])
    return row if table.is_needed[row] and stop - entry < table.longest[row, table.place[state]] else -1


@compiled
def find_ripples(work: Work, state: int, piece: int, positions: Quad) -> None:
    """Notes what evens out the sources, for spells that begin at some positions in a piece.

    A source jumps and wiggles with the lengths of months, and so the sum that a spell misses while it waits ripples
    with its entry. A few spells cannot tell that ripple. As in `entries.ripple`, each is given its best cubic instead.
    """
    terms, edges, table = work.kernels.terms, work.edges, work.kernels.continuance
    for number in range(len(terms)):
        if terms[number].state != state or terms[number].payment < 0 or terms[number].move >= 0:
            continue
        lower, width = edges[piece] + table.waiting[number], edges[piece + 1] - edges[piece]
        times, moments, missed, so_far = lower + (positions + 1.0) * (width / 2), filled(0.0), filled(0.0), 0.0
        later = locate(edges, 1, work.pieces, piece, lower)
        while later < work.pieces and edges[later] < lower + width:
            source, length = work.sources[terms[number].source, later], edges[later + 1] - edges[later]
            a, b = max(lower, edges[later]), min(lower + width, edges[later + 1])
            nodes = a + cubics.nodes() * (b - a)
            at_nodes = so_far + cubics.mean_until(source, (nodes - edges[later]) * (2 / length) - 1.0) * length
            moments += cubics.moments_of(at_nodes * cubics.weights() * (b - a), (nodes - lower) * (2 / width) - 1.0)
            z = (times - edges[later]) * (2 / length) - 1.0
            missed += cubics.mean_until(source, if_less(z, -1.0, -1.0, if_less(1.0, z, 1.0, z))) * length
            so_far, later = so_far + source[0] * length, later + 1
        is_whole = lower + width <= edges[work.pieces] and width > _NARROW
        best = cubics.value_at(cubics.density_of(moments, width), positions)
        table.ripples[number] = missed - best if is_whole else filled(0.0)


@compiled
def follow(plan: Plan, work: Work, state: int, row: int, piece: int, lane: int, entry: float, stop: float) -> None:
    """Adds the panels of a spell from one of the entries in a piece, as `spell.follow` would, but from the table."""
    kernels, course, lives, program = work.kernels, work.course, work.lives, plan.programs[state]
    table, moves = kernels.continuance, program.last_move - program.first_move
    latest = lives.first_row[work.life + 1] - 1
    lower, upper = kernels.ages[row], kernels.ages[row + 1]
    at_entry = cubics.mass_at(2 * (entry - lives.birth[latest] - lower) / (upper - lower) - 1)
    for move in range(moves):
        table.so_far[move] = filled(0.0)
    work.survival, start, band, is_covered = 1.0, entry, 0, covers(work, latest, entry)
    while start < stop - INSTANT:
        while piece < work.pieces - 1 and work.edges[piece + 1] <= start + INSTANT:
            piece += 1
        while entry + table.bands[band + 1] <= start + INSTANT:
            band += 1
        end = min(stop, entry + table.bands[band + 1], work.edges[piece + 1] if piece < work.pieces - 1 else stop)
        for limit in (lives.cover_start[latest], lives.cover_end[latest]):
            end = limit if start + INSTANT < limit < end else end
        panel, width = course.count, end - start
        if panel + 3 > len(course.piece):
            work.status = NO_ROOM
            return
        leaving = _read_exits(work, table.place[state], moves, row, at_entry, end - entry, width)
        staying = work.survival - cubics.so_far(leaving)
        inverse, unit = 1.0 / staying, 1 / work.survival
        for move in range(moves):
            is_possible = piece >= work.present or plan.weights[UNRECORDED, program.first_move + move] == POSSIBLE
            course.passing[panel, move] *= inverse * is_possible
        running = filled(0.0)
        for number in range(len(kernels.terms)):
            term = kernels.terms[number]
            if term.state == state and term.payment >= 0 and (is_covered or not term.is_onset):
                running += _pay(work, number, piece, band, lane, entry, start, width)
        through = 1 - total(leaving) * unit
        spell.close_panel(work, False, piece, start, width, leaving * inverse, running, staying * unit, through)
        start = end


@inlined
def _read_exits(work: Work, place: int, moves: int, row: int, at_entry: Quad, duration: float, width: float) -> Quad:
    """Notes each move's exits in the panel that is being added, which ends at a duration. Gives their sum."""
    table, course, blend = work.kernels.continuance, work.course, work.lives.blend
    step = table.step_at[int(duration * STEPS_A_YEAR)]
    while table.durations[step + 1] < duration:
        step += 1
    a, b, c, d = cubics.masses_of_powers(duration - width / 2, width)
    if width < _NARROW:
        a, b, c, d = cubics.weights(), filled(0.0), filled(0.0), filled(0.0)
    leaving = filled(0.0)
    for move in range(moves):
        until = filled(0.0)
        for cell in range(blend.shape[1]):
            lanes = table.exits[cell, row, place, step, move]
            until += _until(work, lanes, at_entry * blend[work.life, cell], step, duration)
        moments, table.so_far[move] = until - table.so_far[move], until
        exits = (a * moments[0] + b * moments[1]) + (c * moments[2] + d * moments[3])
        course.passing[course.count, move], course.lumps[course.count, move] = exits, filled(0.0)
        leaving += exits
    return leaving


@inlined
def _pay(work: Work, number: int, piece: int, band: int, lane: int, entry: float, start: float, width: float) -> Quad:
    """A payment is its shape by duration times the life's source. Gives what runs, and notes a sum on a move."""
    table, term, edges, blend = work.kernels.continuance, work.kernels.terms[number], work.edges, work.lives.blend
    bands, times, series = table.bands, start + cubics.nodes() * width, filled(0.0)
    if start + width < entry + table.waiting[number] + INSTANT:
        return series
    for cell in range(blend.shape[1]):
        series += table.shapes[cell, number, band] * blend[work.life, cell]
    share = cubics.value_at(series, (times - entry - bands[band]) * (2 / (bands[band + 1] - bands[band])) - 1.0)
    position = (times - edges[piece]) * (2 / (edges[piece + 1] - edges[piece])) - 1.0
    source = cubics.value_at(work.sources[term.source, piece], position)
    if term.move >= 0:
        work.course.lumps[work.course.count, term.move] += share * source
    elif start < entry + table.waiting[number] + INSTANT:
        ripple = if_less(0.0, absolute(source), cubics.mass_at(-1.0) * table.ripples[number][lane] / source, 0.0)
        share *= cubics.weights() * width + ripple
    else:
        share *= cubics.weights() * width
    if work.itemises:
        payments.note_item(work, term.source, term.move, OF_SOURCE, share, share)
    return share * source if term.move < 0 else filled(0.0)
