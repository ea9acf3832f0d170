import numpy as np

import gridest as ge
from support.rigs import Rig


class DropoutRig(Rig):
    """Every other meter loses a tenth of its readings, and says nothing."""

    def make_scans(self):
        return list(self.meters.sample(self.truth, seed=1, links=[self.arguments()["dropout"]]))


ARGUMENTS = {
    "dropout": lambda meters: ge.measurements.BernoulliDropout(
        0.1 * (np.arange(len(meters)) % 2), sigma=meters.sigma
    ),
    "quantizer": lambda meters: ge.measurements.LogQuantizer(0.99),
}
RIGS = {"dropout": DropoutRig}
