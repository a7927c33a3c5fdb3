"""The letters of a formula over boxes are just those that some state has, and cost little for many obstacles."""

import itertools

import numpy as np
import pytest
from flint import fmpq

from sos_barriers._kernel.deadline import metered
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.exact.sets import box_set, complement, contains
from sos_barriers._kernel.game.automaton import _letters


def square(*corners, side=1):
    return box_set(tuple(Interval(fmpq(c), fmpq(c + side)) for c in corners))


@pytest.mark.parametrize("seed", range(5))
def test_the_letters_of_boxes_are_those_of_points(seed):
    rows = np.random.default_rng(seed).integers(0, 4, (6, 4)).tolist()
    sets = [complement(square(a, b, side=side)) if flip % 2 else square(a, b, side=side) for a, b, side, flip in rows]
    points = itertools.product([fmpq(k, 2) for k in range(-1, 14)], repeat=2)
    assert _letters(sets, 2) == sorted({tuple(contains(s, list(p)) for s in sets) for p in points}, reverse=True)


def test_obstacles_cost_about_the_square_of_their_number():
    def work(count, y):
        spent = []
        with metered(spent.append):
            assert len(_letters([complement(square(2 * k, y)) for k in range(count)], 2)) == count + 1
        return sum(spent)

    assert work(24, 100) < 5 * work(12, 200)
