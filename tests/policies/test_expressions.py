"""Arrays of expressions against NumPy's arrays of numbers, and a program's rows against what was required."""

import numpy as np
import pytest

from anm_policies.solvers.program import Program, Summand


def formulas(a, b, c, numbers):
    """Each works on expressions and on numbers alike."""
    yield 2 * a - b / numbers[0] + c + 1
    yield (numbers - a).sum(axis=0)
    yield (a * numbers + b).sum(axis=-1)
    yield -(c - b)[[2, 0, 0]]
    yield (a[np.array([[0, 1], [2, 2]])] * numbers[:2]).sum(axis=1)
    yield (b + numbers)[:, 1:]


@pytest.mark.parametrize("seed", range(5))
def test_expressions_broadcast_index_and_sum_as_numbers_do(seed):
    rng, program = np.random.default_rng(seed), Program()
    low = rng.integers(0, 2, (3, 4))  # Where it is 1, the entry is a constant.
    variables = program.variable((3, 4), low, 1), program.variable((4,)), program.variable((3, 1))
    x, numbers = rng.normal(size=program.size), rng.normal(size=(3, 4))
    values = [variable.value(x) for variable in variables]
    assert program.size == 7 + (low == 0).sum() and (values[0][low == 1] == 1).all()
    for expression, expected in zip(formulas(*variables, numbers), formulas(*values, numbers), strict=True):
        assert expression.value(x) == pytest.approx(expected)
        assert program.total(expression).value(x) == pytest.approx(expected.sum())


@pytest.mark.parametrize("seed", range(5))
def test_dropping_needless_rows_keeps_the_feasible_set(seed):
    rng, program = np.random.default_rng(seed), Program()
    x = program.variable((3,), -1, 1)
    slopes, sides = rng.normal(size=(6, 3)), rng.uniform(0.5, 3, 6)
    for _ in range(2):
        program.require((x * slopes).sum(axis=1) <= sides, where=np.arange(6) > 0)
    matrices = program.matrices(program.total(x))
    points = rng.uniform(-1, 1, (2000, 3))
    expected = (points @ slopes[1:].T <= sides[1:]).all(axis=1)
    assert (matrices.row_high >= (matrices.rows @ points.T).T).all(axis=1).tolist() == expected.tolist()
    assert len(matrices.row_high) == (np.abs(slopes[1:]).sum(axis=1) > sides[1:]).sum()


def test_sums_gather_the_entries_that_belong_to_them():
    program = Program()
    flow = program.variable((2, 3))
    program.require_zero_sums((2, 2), [Summand(np.array([0, 1, 1]), flow), Summand(np.array([1]), 5.0)])
    matrices, x = program.matrices(program.total(flow)), np.arange(6.0)
    assert (matrices.rows @ x - matrices.row_high).tolist() == [0, 8, 3, 14]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: x * x, "not linear"),
        (lambda x: 0 <= x <= 1, "as two of them"),
        (lambda x: np.where([True], x, 0), "multiply by a mask"),
        (lambda x: 1 if x else 0, "cannot decide an `if`"),
    ],
)
def test_what_is_not_linear_is_refused(mistake, message):
    with pytest.raises(TypeError, match=message):
        mistake(Program().variable((1,)))
