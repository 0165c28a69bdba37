"""These tests compare 5G's limited buffer, and transmissions of several lengths, with the text of TS 38.212."""

import numpy as np
import pytest

import errorfloor as ef
from errorfloor.channels import channel_of


def selected(k, z, graph, length, rv, ncb):
    """Return the bits of one transmission by the loop of clause 5.4.2.1."""
    columns, blocks, starts = (22, 66, (0, 17, 33, 56)) if graph == 1 else (10, 50, (0, 13, 25, 43))
    ncb = min(ncb or blocks * z, blocks * z)
    place = starts[rv] * ncb // (blocks * z) * z
    bits = []
    while len(bits) < length:
        bit = 2 * z + place % ncb
        if not k <= bit < columns * z:
            bits.append(bit)
        place += 1
    return bits


@pytest.mark.parametrize(
    ("k", "z", "graph", "n", "rv", "ncb"),
    [
        (200, 26, 2, 400, [0, 2], 800),
        (200, 26, 2, 1200, 3, 431),
        (200, 26, 2, 400, 1, 450),
        (200, 26, 2, 400, [0, 2], 10**5),
        (200, 26, 2, [400, 200], [0, 2], None),
        (200, 26, 2, [400, 200], 0, None),
        (1000, 48, 1, [1200, 2400, 400], [0, 2, 3], 1584),  # The first transmission's rate chooses the base graph.
    ],
)
def test_each_transmission_sends_the_standards_bits_on_its_own_symbols(k, z, graph, n, rv, ncb):
    lengths, versions = np.broadcast_arrays(np.ravel(n), np.ravel(rv))
    pieces = [selected(k, z, graph, *transmission, ncb) for transmission in zip(lengths, versions, strict=True)]
    code = ef.construct("5g", k=k, n=n, rv=rv, ncb=ncb)
    assert np.array_equal(code.copies, np.bincount(np.concatenate(pieces), minlength=code.n))
    assert code.rate == k / lengths.sum()

    # This is the bit interleaver of clause 5.4.2.2.
    by_columns = np.concatenate([np.reshape(piece, (4, -1)).T.ravel() for piece in pieces])
    channel = channel_of({"modulation": "16qam"}, ef.Decoder(code))
    assert np.array_equal(channel.order(code), by_columns)
    stored = ef.Code(code.H, **code.usage())
    assert np.array_equal(channel_of(channel.describe(), ef.Decoder(stored)).order(stored), by_columns)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"n": [400, 200], "rv": [0, 2, 3]}, "n lists 2 transmissions and rv lists 3"),
        ({"n": [100, 100]}, "n must be above k = 200"),
        ({"n": 400, "ncb": 260}, "ncb must be above 260"),
        ({"n": []}, "n must be a finite number"),
    ],
)
def test_transmissions_that_cannot_be_are_refused_by_cause(more, message):
    with pytest.raises(ef.InputError, match=message):
        ef.construct("5g", k=200, **more)


def test_a_block_too_long_for_base_graph_2_can_follow_the_advice_at_any_length():
    with pytest.raises(ef.InputError, match=r"or set base_graph to 1$"):
        ef.construct("5g", k=4000, n=20_000)
    assert ef.construct("5g", k=4000, n=20_000, base_graph=1).copies.sum() == 20_000
