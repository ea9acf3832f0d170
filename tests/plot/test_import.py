import sys

import pytest

import gridest as ge
from support.plots import chain


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    network = chain()
    meters, state = ge.rtu(network), ge.power_flow(network)
    scans = meters.sample([state, state], seed=0)
    table = ge.studies.compare(
        {"WLS": lambda trial: ge.filters.WLS(meters)},
        lambda rng: ge.studies.Trial([state, state], meters, scans),
        runs=2,
    )
    arguments = {
        "comparison": [table],
        "network": [network],
        "profile": [state],
        "residuals": [ge.filters.WLS(meters).step(scans[0])],
        "track": [ge.run(ge.filters.WLS(meters), scans), 10],
    }
    for module in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, module, None)
    for name in ge.plot.__all__:
        with pytest.raises(ImportError, match=r"pip install 'gridest\[plot\]'"):
            getattr(ge.plot, name)(*arguments[name])
