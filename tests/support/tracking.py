"""Scores for a filter that follows a known truth."""

import numpy as np

import gridest as ge

SETTLING = 50


def rmse(track, truth, scans=slice(SETTLING, None)):
    return np.sqrt(np.mean(np.abs(track.voltage - truth)[scans] ** 2))


def coverage(track, truth, scans=slice(SETTLING, None), buses=slice(None)):
    """The share of 95 % intervals that hold the truth, over magnitudes and free angles."""
    error = np.abs([track.vm - np.abs(truth), np.angle(track.voltage / truth)])[:, scans][
        ..., buses
    ]
    std = np.array([track.vm_std, track.va_std])[:, scans][..., buses]
    return np.mean((error < 1.96 * std)[std > 0])


def both(meters, scans):
    """The Tracker's track and WLS's."""
    return ge.run(ge.filters.Tracker(meters), scans), ge.run(ge.filters.WLS(meters), scans)


def events(track):
    return {k: notes["event"] for k, notes in enumerate(track.diagnostics) if notes["event"]}
