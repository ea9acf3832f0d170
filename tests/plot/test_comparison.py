import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gridest as ge
from support.plots import DOLLARS, Replay, chain, line, rendered_text

NETWORK = chain()


def scenario(rng, error=0.1, factor=1, lost=0.0):
    """Every estimate is wrong by about error × factor, and fails with probability ``lost``."""
    scans = np.full((2, 3), 1 + error * np.sum(factor) * rng.uniform(0.99, 1.01), complex)
    scans *= np.nan if rng.random() < lost else 1
    return ge.studies.Trial(np.ones((2, 3)), ge.rtu(NETWORK), scans)


def study(name="A", runs=4, **options):
    return ge.studies.compare({name: lambda trial: Replay(NETWORK)}, scenario, runs=runs, **options)


def test_without_a_sweep_each_filter_is_a_row_with_a_t_interval():
    each = study(DOLLARS, metrics=["rmse"], per_run=True)
    ax = ge.plot.comparison(each)
    expected = stats.ttest_1samp(each["value"], 0).confidence_interval(0.95)
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], expected)
    assert DOLLARS in rendered_text(ax)


def test_one_parameter_is_the_axis_in_order_and_the_other_makes_lines():
    table = study(sweep={"error": [0.2, 0.1], "factor": [1, 3]})
    ax = ge.plot.comparison(table, against="error")
    assert_allclose(line(ax, "A, factor = 3").get_xydata(), [(0.1, 0.3), (0.2, 0.6)], rtol=0.01)
    ax = ge.plot.comparison(table)
    assert_allclose(line(ax, "A, error = 0.2").get_xydata(), [(1, 0.2), (3, 0.6)], rtol=0.01)


def test_a_sweep_of_other_things_than_numbers_keeps_its_order():
    ax = ge.plot.comparison(study(DOLLARS, sweep={"factor": [(2, 1), (1,)]}))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["(2, 1)", "(1,)"]
    assert_allclose(ax.lines[0].get_ydata(), [0.3, 0.1], rtol=0.01)
    assert DOLLARS in rendered_text(ax)


def test_an_array_metric_runs_along_its_positions():
    table = study(metrics={"rmse": "rmse", DOLLARS: lambda track, truth: np.array([5.0, 7, 6])})
    ax = ge.plot.comparison(table, metric=DOLLARS, confidence=None)
    assert_allclose(line(ax, "A").get_xydata(), [(0, 5), (1, 7), (2, 6)])
    assert DOLLARS in rendered_text(ax)
    assert ge.plot.comparison(table).get_xlabel().startswith("rmse")


def test_failed_runs_show():
    with pytest.warns(ge.GridestWarning):
        table = study(runs=20, sweep={"lost": [0, 0.5, 1]})
    ax = ge.plot.comparison(table)
    assert line(ax, "some runs failed").get_xdata().tolist() == [0.5]
    assert line(ax, "all of a filter's runs failed").get_xdata().tolist() == [1]
    assert "(20 of 20 failed)" in rendered_text(ge.plot.comparison(table[table["lost"] == 1]))


def test_mistakes_are_named():
    table = study()
    for given, options, message in [
        (table, {"metric": "nees"}, "'rmse', 'coverage'"),
        (table, {"against": "error"}, "no sweep"),
        (table.iloc[[0, 0]], {}, "more than one 'rmse'"),
        (table.iloc[:0], {}, "needs rows"),
        ({}, {}, "needs rows"),
    ]:
        with pytest.raises(ge.InputError, match=message):
            ge.plot.comparison(given, **options)
