"""A program that was written against the first release keeps working."""

import pytest

from released import recorded, surface
from released.compare import departures
from released.tour import Tour

RECORDED = recorded()


@pytest.mark.parametrize("name", ["fresh", "models", "folder", "no-book"])
def test_the_tour_gives_the_recorded_answers(empty_database, other_database, tmp_path, name):
    assert departures(Tour(tmp_path, empty_database, OTHER=other_database), RECORDED[name]) == {}


def test_every_parameter_keeps_its_name_and_its_place():
    offered = surface.functions() | surface.commands()
    for name, old in RECORDED["surface"].items():
        new = offered[name]
        assert {each for each, _, _ in old} <= {each for each, _, _ in new}, name
        then, now = ([each for each, is_positional, _ in parameters if is_positional] for parameters in (old, new))
        assert now[: len(then)] == then, name
        then, now = ({each for each, _, is_required in parameters if is_required} for parameters in (old, new))
        assert now <= then, name
