import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridest as ge
from support.plots import DOLLARS, chain, line, rendered_text


def test_residuals_are_in_sigmas_and_a_gross_one_is_named():
    meters = ge.Meters(chain(), kind="vm", bus=[10, 20, 30], sigma=0.01, names=["a", DOLLARS, "c"])
    estimate = ge.Estimate(meters, np.ones(3), z=[1.02, 0.5, np.nan], rejected=[DOLLARS])
    ax = ge.plot.residuals(estimate)
    assert_allclose(line(ax, "vm").get_xydata(), [(0, 2), (1, -50)])
    assert_allclose(line(ax, "rejected").get_xydata(), [(1, -50)])
    assert line(ax, "no residual").get_xdata().tolist() == [2]
    assert ax.get_yscale() == "symlog"
    assert rendered_text(ax).count(DOLLARS) == 2  # On the axis, and beside the point.


def test_a_report_shows_its_suspects_beyond_its_threshold():
    network = ge.load_case("ieee14")
    meters = ge.rtu(network)
    z = meters.h(ge.power_flow(network))
    z[40] += 0.1
    report = ge.filters.find_bad_data(ge.filters.WLS(meters).step(z))
    ax = ge.plot.residuals(report)
    ((x, y),) = line(ax, "suspect").get_xydata()
    limits = [each.get_ydata()[0] for each in ax.lines if "threshold" in each.get_label()]
    assert limits == [-report.threshold, report.threshold]
    assert x == 40
    assert y > report.threshold


def test_an_estimate_with_no_scan_has_no_residuals():
    meters = ge.rtu(chain())
    ax = ge.plot.residuals(ge.Estimate(meters, np.ones(3)))
    assert len(line(ax, "no residual").get_xdata()) == len(meters)


def test_other_objects_are_refused():
    with pytest.raises(ge.InputError, match="Estimate or BadDataReport"):
        ge.plot.residuals(ge.power_flow(chain()))
