from hypothesis import given
from hypothesis import strategies as st

from limbstream.schemas.transposition import transposed, untransposed


def test_the_bytes_of_two_words_take_turns_and_the_rest_stays():
    assert transposed(b"abcdefghABCDEFGH123") == b"aAbBcCdDeEfFgGhH123"


@given(st.integers(0, 3000), st.randoms())
def test_any_bytes_are_put_in_the_stored_order_and_back(size, random):
    data, whole = random.randbytes(size), size - size % 8
    stored = b"".join(data[place:whole:8] for place in range(8)) + data[whole:]
    assert transposed(data) == stored and untransposed(stored) == data
