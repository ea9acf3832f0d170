"""The three-bus example's tables, and short ways to read others like them."""

import io
from functools import cache
from pathlib import Path

import pytest

import gridest as ge

DATA = Path(__file__).parent.parent / "data"
THREE_BUS = DATA / "three_bus"

ANSWER = {
    "vm_pu": [0.999629, 0.974156, 0.943890],
    "va_deg": [0, -1.247547, -2.745717],
    "vm_std_pu": [0.002794, 0.002865, 0.002966],
    "va_std_deg": [0, 0.012862, 0.029661],
}


@cache
def network():
    return ge.load_case(THREE_BUS / "case.m")


def named(*names, unit=None):
    """Power meters with these names. With no unit, their readings come back as written."""
    return ge.Meters(network(), kind="p", bus=2, sigma=1, names=names, unit=unit)


def scans_of(*texts, meters=None, **options):
    """Read scan tables from their texts, by default for the meters a and b."""
    meters = named("a", "b") if meters is None else meters
    return ge.read_scans(meters, [io.StringIO(text) for text in texts], **options)


def meters_of(text, **options):
    return ge.read_meters(network(), io.StringIO(text), **options)


def refusal(read, *arguments, **options):
    """The message with which a reader refuses its input."""
    with pytest.raises(ge.InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)
