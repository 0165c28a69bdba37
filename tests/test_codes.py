"""These tests cover a code's properties and symmetry, the constructions, and the download of public matrices."""

import hashlib
import http.server
import threading

import numpy as np
import pytest
from fetch_data import fetch_codes
from helpers import alist, null_space
from hypothesis import given
from hypothesis import strategies as st

import errorfloor as ef
from errorfloor.codes.shapes import describe


@given(st.integers(0, 2**32), st.integers(1, 90), st.integers(2, 100), st.floats(0.02, 0.6))
def test_k_is_the_dimension_of_the_null_space(seed, m, n, density):
    H = np.random.default_rng(seed).random((m, n)) < density
    H[0, 0] = True
    assert ef.Code(H).k == len(null_space(H))


def test_the_rate_counts_sent_bits_and_dependent_rows():
    H = ef.construct("tanner").H
    assert ef.Code(H).sigma(0) == pytest.approx((2 * 64 / 155) ** -0.5)
    code = ef.Code(H, punctured="0-4", shortened=[10, "20-22"])
    assert (code.k, code.rate) == (60, 60 / 146)
    assert ef.Code(H, rate=0.4).rate == 0.4


@pytest.mark.parametrize(
    "usage",
    [{"punctured": [155]}, {"counted": "9-3"}, {"punctured": [1], "shortened": [1]}, {"rate": 0}, {"counted": []}],
)
def test_an_impossible_use_of_the_bits_is_refused(usage):
    with pytest.raises(ef.InputError):
        ef.construct("tanner", **usage)


@pytest.mark.parametrize(
    ("name", "parameters", "n", "k", "girth"),
    [
        ("tanner", {}, 155, 64, 8),
        ("margulis", {"q": 11}, 2640, 1320, 8),
        ("ramanujan", {"q": 17, "p": 5}, 4896, 2474, 12),
        ("takeshita", {"n": 8192}, 8192, 4096, 10),
        ("peg", {"n": 504, "m": 252}, 504, 252, 8),
        ("repetition", {"n": 9}, 9, 1, None),
    ],
)
def test_constructions_have_their_published_size_and_girth(name, parameters, n, k, girth):
    info = ef.construct(name, **parameters).info()
    assert (info["n"], info["k"], info["girth"]) == (n, k, girth)


@pytest.mark.parametrize("name", ["peg", "random"])
def test_seeded_codes_have_their_degrees_and_no_4_cycles(name):
    first, again, other = (
        ef.construct(name, n=300, m=150, degree={2: 0.5, 3: 0.3, 6: 0.2}, seed=seed) for seed in (1, 1, 2)
    )
    assert first.info()["bit_degrees"] == {2: 150, 3: 90, 6: 60}
    assert first.info()["girth"] >= 6
    assert first.fingerprint == again.fingerprint != other.fingerprint


def test_a_wrong_construction_says_why():
    for arguments, cause in (
        ({"name": "margulus"}, "margulis"),
        ({"name": "margulis", "q": 9}, "prime"),
        ({"name": "peg", "n": 9}, "needs m"),
    ):
        with pytest.raises(ef.InputError, match=cause):
            ef.construct(**arguments)


def test_the_papers_trapping_sets_are_described_as_it_does(data):
    code = ef.load_code(data("codes", "MacKay_96.33.964.alist"))
    table = describe(code, [(21, 27, 86, 91, 92), (1, 2, 22, 37), (0,)])
    assert table[["a", "b", "elementary", "absorbing"]].to_numpy().tolist() == [
        [5, 1, True, True],
        [4, 2, True, True],
        [1, 3, True, False],
    ]


def test_symmetry_is_only_what_the_decoder_and_the_puncturing_keep():
    code = ef.construct("tanner")
    symmetry = ef.Decoder(code).symmetry
    assert symmetry.order == 465
    checks = {tuple(np.flatnonzero(row)) for row in code.H.toarray()}
    for element in symmetry.images.T[::23]:
        assert {tuple(sorted(element[list(check)])) for check in checks} == checks
    layered = ef.Decoder(code, "min-sum", schedule="layered", quantization={})
    llr = np.random.default_rng(1).normal(2, 2, (40, code.n))
    assert 1 < layered.symmetry.order < 465
    for element in layered.symmetry.images.T[::16]:
        assert np.array_equal(layered.decode(llr[:, element]).bits, layered.decode(llr).bits[:, element])
    punctured = ef.Decoder(ef.Code(code.H, punctured="0-30")).symmetry
    assert punctured.order == 93
    assert punctured.images[:31].max() == 30


def test_every_code_of_the_catalogue_is_found_by_its_checksum(data, monkeypatch):
    monkeypatch.setenv("ERRORFLOOR_CODES", str(data("codes")))
    monkeypatch.setattr("errorfloor.codes.download._download", pytest.fail)
    for name, entry in ef.catalogue().items():
        assert entry["credit"] in ef.load_code(name).origin
    assert ef.load_code("ccsds-ar4ja-1024").rate == 0.5


CONTENT = alist(ef.construct("tanner").H.toarray()).encode()
SHA256 = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Yield the URL of a server on loopback, and the list of (status, body) responses that it has yet to send."""
    answers = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = answers.pop(0)
            self.send_response(status)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(body)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("ERRORFLOOR_CODES", str(tmp_path / "local"))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as http_server:
        threading.Thread(target=http_server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{http_server.server_port}/H.alist", answers
        http_server.shutdown()


def test_a_download_is_retried_and_then_kept(server, tmp_path):
    url, answers = server
    answers += [(503, b""), (200, CONTENT[:100]), (200, CONTENT)]
    for _ in range(2):
        assert ef.load_code(url, sha256=SHA256, downloads=tmp_path).k == 64
    assert not answers
    assert [path.name for path in tmp_path.iterdir()] == [SHA256]


@pytest.mark.parametrize(("answer", "cause"), [((200, CONTENT[::-1]), "checksum"), ((404, b""), "404")])
def test_a_bad_download_leaves_nothing(server, tmp_path, answer, cause):
    server[1].append(answer)
    with pytest.raises(ef.InputError, match=cause):
        ef.load_code(server[0], sha256=SHA256, downloads=tmp_path)
    assert not list(tmp_path.iterdir())


def test_local_folders_are_tried_before_the_url(server, tmp_path):
    (tmp_path / "local").mkdir()
    (tmp_path / "local" / "any name").write_bytes(CONTENT)
    server[1].append((500, b""))
    assert ef.load_code(server[0], sha256=SHA256, downloads=tmp_path).k == 64
    assert server[1]


def test_a_contributor_gets_the_matrices_under_the_names_that_the_tests_use(data, tmp_path, monkeypatch):
    monkeypatch.setenv("ERRORFLOOR_CODES", str(data("codes")))
    fetch_codes(tmp_path)
    fetched = list((tmp_path / "codes").iterdir())
    assert len(fetched) == sum(bool(entry["file"]) for entry in ef.catalogue().values())
    assert all(path.read_bytes() == data("codes", path.name).read_bytes() for path in fetched)
