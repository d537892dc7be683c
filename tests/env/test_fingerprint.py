"""Values that differ never share an exact fingerprint, and what cannot be hashed says so."""

import functools
import os
import threading
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from aoi_gym.support.fingerprint import Fingerprint


class Slotted:
    __slots__ = ("weight",)

    def __init__(self, weight):
        self.weight = weight


HOLDERS = {
    "slice": lambda x: slice(0, x),
    "range": range,
    "Series": lambda x: pd.Series([1.0, x]),
    "its index": lambda x: pd.Series([1.0], index=[x]),
    "DataFrame": lambda x: pd.DataFrame({"w": [1.0, x]}),
    "long array": lambda x: np.r_[np.zeros(5000), x, np.zeros(5000)],
    "late digit": lambda x: np.float64(1 + x * 1e-15),
    "masked array": lambda x: np.ma.array([1, 2], mask=[0, x - 1]),
    "object array": lambda x: np.array([{"w": x}]),
    "sparse": lambda x: sparse.csr_array([[0, x]]),
    "polynomial": lambda x: np.polynomial.Polynomial([0, x]),
    "Decimal": Decimal,
    "slots": Slotted,
    "partial": lambda x: functools.partial(max, x),
    "bound method": lambda x: {"w": x}.get,
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_value_counts_by_its_content_and_not_by_how_it_prints(holder):
    def fingerprint(number):
        value = HOLDERS[holder](number)
        return Fingerprint(lambda: value)

    usual = fingerprint(1)
    with np.printoptions(precision=1, threshold=3, legacy="1.21"):
        same, other = fingerprint(1), fingerprint(2)
    assert usual.is_exact
    assert usual.digest == same.digest != other.digest


LOCK = threading.Lock()


@pytest.mark.parametrize(
    "code",
    [
        lambda: LOCK,
        lambda: np.load("weights.npy"),
        lambda: Path("weights").read_text(),
        lambda: os.environ["WEIGHT"],
        lambda: eval("WEIGHT"),
    ],
)
def test_what_lies_outside_the_code_makes_it_inexact(code):
    assert not Fingerprint(code).is_exact
