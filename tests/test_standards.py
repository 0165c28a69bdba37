import pandas as pd
import pytest

import errorfloor as ef
from errorfloor.cli import main


def test_every_published_fingerprint(data):
    rows = pd.read_csv(data / "reference" / "standards.tsv", sep="\t")
    assert len(rows) > 30
    for row in rows.itertuples():
        code = ef.load_code(row.name)
        assert (code.n, code.m, code.edges, code.fingerprint) == (row.n, row.m, row.edges, row.fingerprint), row.name


def test_a_standard_with_a_public_copy_is_that_matrix(data):
    both = {name: each for name, each in ef.catalogue().items() if each["file"] and each["family"] != "public matrices"}
    assert len(both) >= 6
    for name, entry in both.items():
        assert (
            ef.load_code(name).fingerprint
            == ef.load_code(next((data / "codes").glob(f"{entry['file']}.*"))).fingerprint
        ), name


@pytest.mark.parametrize(
    ("name", "k", "sent"),
    [
        ("dvb-s2-16200-r89", 14400, 16200),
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
    """By TS 38.212, clauses 5.2.2 and 7.2.2, worked out by hand."""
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
    with pytest.raises(ef.InputError, match="n is at most"):
        ef.construct("5g", k=256, n=5000)


def test_the_catalogue_is_listed_by_family(capsys):
    assert main(["catalogue"]) == 0
    assert len(capsys.readouterr().out.splitlines()) < 60
    assert main(["catalogue", "dvb-s2"]) == 0
    assert capsys.readouterr().out.count("dvb-s2-") == 21


def test_a_staircase_and_a_layered_order_borrow_the_group_that_they_nearly_have():
    decoder = ef.Decoder(ef.Code(ef.load_code("dvb-s2-16200-r89").H), schedule="layered")
    assert (decoder.symmetry.order, decoder.likeness.order) == (1, 360)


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
    assert ef.load_code("5g-bg2-z10", punctured="0-29").warnings == []  # nothing is dropped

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
