"""The built-in codes of the standards have the matrices, sizes and sent bits that their standards define."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import Q, agree, codewords, uncoded

import errorfloor as ef
from errorfloor.cli import main
from errorfloor.codes.standards.tables import table


def test_every_published_fingerprint(data):
    rows = pd.read_csv(data("reference", "standards.tsv"), sep="\t")
    assert len(rows) > 30
    for row in rows.itertuples():
        code = ef.load_code(row.name)
        assert (code.n, code.m, code.edges, code.fingerprint) == (row.n, row.m, row.edges, row.fingerprint), row.name


def test_a_standard_with_a_public_copy_is_that_matrix(data):
    both = {
        name: entry for name, entry in ef.catalogue().items() if entry["file"] and entry["family"] != "public matrices"
    }
    assert len(both) >= 6
    for name, entry in both.items():
        assert (
            ef.load_code(name).fingerprint == ef.load_code(next(data("codes").glob(f"{entry['file']}.*"))).fingerprint
        ), name


@pytest.mark.parametrize(
    ("name", "k", "sent"),
    [
        ("dvb-s2-16200-r89", 14400, 16200),
        ("dvb-s2x-64800-r1345", 18720, 64800),
        ("dvb-s2x-32400-r15", 6480, 32400),
        ("dvb-t2-16200-r35", 9720, 16200),
        ("atsc3-16200-r215", 2160, 16200),
        ("atsc3-64800-r715", 30240, 64800),
        ("atsc3-16200-r1315", 14040, 16200),
        ("802.11n-1944-r56", 1620, 1944),
        ("802.16e-2304-r23a", 1536, 2304),
        ("5g-bg1-z384", 8448, 25344),
        ("802.3an", 1723, 2048),
        ("802.3ca", 14392, 16952),
        ("ccsds-ar4ja-1024", 1024, 2048),
    ],
)
def test_the_standards_sizes_with_no_download_and_no_warning(name, k, sent, monkeypatch, tmp_path):
    monkeypatch.setenv("ERRORFLOOR_CODES", str(tmp_path))
    monkeypatch.setattr("errorfloor.codes.load.fetch", None)
    code = ef.load_code(name)
    assert (code.k, code.sent.sum(), code.warnings) == (k, sent, [])


@pytest.mark.parametrize(
    ("k", "n", "columns", "z"), [(8448, 12672, 22, 384), (256, 512, 10, 32), (1000, 1200, 22, 48), (100, 300, 10, 18)]
)
def test_5g_chooses_its_graph_size_fillers_and_puncturing(k, n, columns, z):
    """The expected values are worked out from TS 38.212, clauses 5.2.2 and 7.2.2."""
    code = ef.construct("5g", k=k, n=n)
    assert (code.k, code.sent.sum(), code.n - code.m) == (k, n, columns * z)
    assert code.shortened.tolist() == list(range(k, columns * z))
    assert code.sent.argmax() == 2 * z
    assert code.counted.tolist() == list(range(k))


def test_an_impossible_name_or_size_is_refused_with_valid_ones():
    with pytest.raises(ef.InputError, match="5g-bg1-z384"):
        ef.load_code("5g-bg1-z380")
    with pytest.raises(ef.InputError, match=r"802\.11n-1944-r56"):
        ef.load_code("802.11n-1944-r78")
    with pytest.raises(ef.InputError, match="rv must be at most 3"):
        ef.construct("5g", k=256, n=500, rv=4)


def test_the_catalogue_is_listed_by_family(capsys):
    assert main(["catalogue"]) == 0
    assert len(capsys.readouterr().out.splitlines()) < 60
    assert main(["catalogue", "dvb-s2"]) == 0
    assert capsys.readouterr().out.count("dvb-s2-") == 21


def test_a_staircase_and_a_layered_order_have_an_approximate_symmetry():
    decoder = ef.Decoder(ef.Code(ef.load_code("dvb-s2-16200-r89").H), schedule="layered")
    assert (decoder.symmetry.order, decoder.approximate_symmetry.order) == (1, 360)


@pytest.mark.parametrize(
    ("k", "n", "graph"),
    [(304, 400, 2), (308, 400, 2), (309, 400, 1), (3840, 7680, 2), (3849, 7680, 1), (3840, 5000, 1)],
)
def test_5g_chooses_its_graph_by_the_payload_without_its_crc(k, n, graph):
    assert ef.construct("5g", k=k, n=n).fingerprint == ef.construct("5g", k=k, n=n, base_graph=graph).fingerprint


def test_a_setting_replaces_a_standards_own_bits_with_a_warning_or_adds_to_them(capsys, caplog):
    replaced = ef.load_code("5g-bg2-z10", punctured="500-509")
    assert replaced.punctured.tolist() == list(range(500, 510))
    assert "20 of them (0-19) are now sent" in replaced.warnings[0]
    ef.monte_carlo(ef.Decoder(replaced), -2, 1)
    assert "are now sent" in caplog.text

    added = ef.load_code("5g-bg2-z10", punctured="own, 500-509")
    assert (added.usage()["punctured"], added.warnings) == ("0-19, 500-509", [])
    # This range includes all the bits that the standard punctures.
    assert ef.load_code("5g-bg2-z10", punctured="0-29").warnings == []

    assert "own shortened" in ef.construct("5g", k=100, n=300, shortened=[99]).warnings[0]
    assert ef.construct("5g", k=100, n=300, shortened=["own", 99]).usage()["shortened"] == "99-179"

    assert main(["info", "802.3ca", "--shortened", "own,0-9"]) == 0
    assert "0-9, 14392-14591" in capsys.readouterr().out


def test_a_range_takes_a_stride_and_a_rate_a_fraction(capsys):
    code = ef.construct("tanner", punctured="0-30:10, 7", rate="223/255")
    assert (code.punctured.tolist(), code.rate) == ([0, 7, 10, 20, 30], 223 / 255)
    assert main(["info", "ccsds-c2", "--rate", "223/255"]) == 0
    assert "0.87451" in capsys.readouterr().out
    for wrong in ({"rate": "1/0"}, {"rate": "3/2"}, {"rate": "half"}, {"punctured": "0-9:0"}):
        with pytest.raises(ef.InputError, match=next(iter(wrong))):
            ef.construct("tanner", **wrong)


def test_dvb_t2_differs_from_dvb_s2_in_two_codes():
    names = [name for name in ef.catalogue() if name.startswith("dvb-t2")]
    others = [name for name in names if (ef.load_code(name).H != ef.load_code(name.replace("t2", "s2")).H).nnz]
    assert (len(names), others) == (15, ["dvb-t2-64800-r23", "dvb-t2-16200-r35"])


def test_atsc_type_a_checks_the_words_of_the_standards_encoder():
    """The encoder here follows ATSC A/322, clause 6.1.3.1, step by step, for 16,200 bits and rate 4/15."""
    addresses = [list(map(int, item.split(","))) for line in table("atsc3")["16200-r415"] for item in line]
    k, first, second = 4320, 1080, 10800
    word = list(np.random.default_rng(1).integers(0, 2, k))
    parity = np.zeros(first + second, int)

    def accumulate(bits):
        for bit in bits:
            for x in addresses[bit // 360]:
                turn = bit % 360
                parity[(x + 3 * turn) % first if x < first else first + (x - first + 30 * turn) % second] ^= word[bit]

    accumulate(range(k))
    parity[:first] = np.cumsum(parity[:first]) % 2
    word += [parity[3 * s + t] for t in range(3) for s in range(360)]
    accumulate(range(k, k + first))
    word += [parity[first + 30 * s + t] for t in range(30) for s in range(360)]
    assert not (ef.load_code("atsc3-16200-r415").H @ np.array(word) % 2).any()


@pytest.mark.parametrize(
    ("name", "payload", "t"),
    [
        ("dvb-s2-16200-r35", 9552, 12),
        ("dvb-s2-64800-r910", 58192, 8),
        ("dvb-t2-64800-r23", 43040, 10),
        ("dvb-s2x-64800-r2030", 43008, 12),
        ("atsc3-16200-r215", 1992, 12),
    ],
)
def test_the_bch_code_has_the_standards_strength_and_overhead(name, payload, t):
    code = ef.load_code(name, bch=True)
    assert (code.corrects, round(code.rate * code.n, 6)) == (t, payload)


def test_only_a_standard_that_has_a_bch_code_takes_the_switch(capsys):
    assert main(["info", "dvb-s2-16200-r89", "--bch"]) == 0
    assert "corrects       12" in capsys.readouterr().out
    assert main(["info", "ccsds-c2", "--bch"]) == 2
    assert "set corrects and rate" in capsys.readouterr().err


def test_c2_as_it_is_sent():
    code = ef.load_code("ccsds-c2-8160")
    assert (len(code.counted), code.sent.sum() + 2, code.rate) == (7136, 8160, 223 / 255)
    assert code.fingerprint == ef.load_code("ccsds-c2").fingerprint


@pytest.mark.parametrize(("k", "n", "rv"), [(100, 300, 1), (100, 300, 3), (100, 2000, 2), (1000, 1200, [0, 2, 3])])
def test_5g_sends_the_bits_of_the_standards_circular_buffer(k, n, rv):
    """The expected bits come from the loop of TS 38.212, clause 5.4.2.1, as it is written there."""
    z, columns, blocks, starts = (18, 10, 50, (0, 13, 25, 43)) if k == 100 else (48, 22, 66, (0, 17, 33, 56))
    copies = np.zeros((blocks + 2) * z, int)
    for version in np.ravel(rv):
        sent = place = 0
        while sent < n:
            bit = 2 * z + (starts[version] * z + place) % (blocks * z)
            is_filler = k <= bit < columns * z
            copies[bit] += not is_filler
            sent += not is_filler
            place += 1
    code = ef.construct("5g", k=k, n=n, rv=rv)
    assert np.array_equal(np.pad(code.copies, (0, len(copies) - code.n)), copies)
    assert code.rate == k / (n * np.size(rv))
    assert np.array_equal(ef.Code(code.H, **code.usage()).copies, code.copies)


@pytest.mark.parametrize("gain", [None, 2.0])
def test_repeating_some_bits_of_a_repetition_code_leaves_its_closed_form(gain):
    decoder = ef.Decoder(ef.construct("repetition", n=4, repeated="0-2, 0, 0"), "min-sum", clip=None, gain=gain)
    ranked = ef.rank(decoder, ef.search(decoder, budget=1))
    row = ef.estimate(decoder, ranked, 15).iloc[0]
    assert abs(row["fer"] - uncoded(15)) < 3.5 * row["fer_stderr"] < uncoded(15) / 2
    assert row["codeword_bound"] == pytest.approx(Q(math.sqrt(2 * 10**1.5)), rel=1e-6, abs=0)
    assert row["q_approximation"] == pytest.approx(row["codeword_bound"], rel=0.2, abs=0)


def test_repeated_bits_fail_as_in_a_plain_simulation_that_sends_each_copy():
    code = ef.construct("5g", k=40, n=500)
    assert set(code.copies) == {0, 1, 2}
    decoder = ef.Decoder(code, iterations=20)
    sent = codewords(ef.Code(code.H[:, code.unknown]), 4000)
    words = np.zeros((4000, code.n), np.uint8)
    words[:, code.unknown] = sent
    sigma = (2 * 40 / 500 * 10**0.2) ** -0.5
    bits = np.repeat(np.arange(code.n), code.copies)
    received = 1 - 2.0 * words[:, bits] + sigma * np.random.default_rng(2).standard_normal((4000, 500))
    llr = np.zeros(words.shape)
    np.add.at(llr.T, bits, 2 * received.T / sigma**2)
    llr[:, code.shortened] = np.inf
    errors = (decoder.decode(llr).last != words)[:, :40].any(axis=1).sum()

    own = ef.monte_carlo(decoder, 2.0, errors=400).iloc[0]
    assert errors > 100
    assert agree(errors, 4000, own["errors"], own["frames"])
    with pytest.raises(ef.InputError, match="repeated bits, which need channel awgn"):
        ef.monte_carlo(decoder, p=0.1, channel="bsc")
