import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gridest._support.arrays import Lookup

numbers = st.integers(-3, 200) | st.integers(-(2**63), 2**63 - 1)


@given(st.lists(numbers, min_size=1, unique=True), st.lists(numbers))
def test_a_lookup_finds_what_a_dictionary_does(keys, others):
    places, wanted = {key: k for k, key in enumerate(keys)}, others + keys
    found = Lookup(np.array(keys, np.int64))(np.array(wanted, np.int64))
    assert found.tolist() == [places.get(each, -1) for each in wanted]
