"""Matrix files in each supported format are read correctly, and faulty ones are refused with their cause."""

import gzip
import io
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import alist, text
from hypothesis import given, settings
from hypothesis import strategies as st

import errorfloor as ef

H = ef.construct("random", n=24, m=12, degree={2: 1, 3: 2, 4: 1}).H.toarray()
TANNER = [[1, 2, 4, 8, 16], [5, 10, 20, 9, 18], [25, 19, 7, 14, 28]]


def market(H):
    return "%%MatrixMarket matrix coordinate integer general\n" + text(
        [(*H.shape, H.sum()), *np.c_[np.argwhere(H) + 1, H[H > 0]]]
    )


WRITERS = {
    "alist": alist,
    "padded alist": lambda H: alist(H, padded=True),
    "rows-first alist": lambda H: alist(H.T),
    "dense": text,
    "dense with sizes": lambda H: text([H.shape, *H]),
    "lists from 0": lambda H: text(np.flatnonzero(row) for row in H),
    "lists from 1": lambda H: text(np.flatnonzero(row) + 1 for row in H),
    "pairs from 0": lambda H: text(np.argwhere(H)),
    "pairs from 1": lambda H: text(np.argwhere(H) + 1),
    "triples": lambda H: text(np.c_[np.argwhere(H) + 1, H[H > 0]]),
    "market": market,
}


def numbers_only(change):
    return lambda s: "".join(
        line if line.startswith("%") else change(line) for line in s.splitlines(keepends=True)
    ).encode()


DRESSINGS = {
    "plain": str.encode,
    "BOM": lambda s: s.encode("utf-8-sig"),
    "UTF-16": lambda s: s.encode("utf-16"),
    "UTF-16 without a mark": lambda s: s.encode("utf-16-be"),
    "CRLF": lambda s: s.replace("\n", "\r\n").encode(),
    "CR": lambda s: s.replace("\n", "\r").encode(),
    "tabs": numbers_only(lambda s: s.replace(" ", "\t")),
    "commas": numbers_only(lambda s: s.replace(" ", ",")),
    "semicolons": numbers_only(lambda s: s.replace(" ", ";")),
    "blank lines": lambda s: ("\n" + s.replace("\n", "\n \n")).encode(),
    "title": lambda s: ("Parity-check matrix, 12 x 24, rév. 2\n" + s).encode("latin-1"),
    "comments": numbers_only(lambda s: s.rstrip() + " # 1 2 3\n"),
    "floats": numbers_only(lambda s: " ".join(f"{x}.0" for x in s.split()) + "\n"),
    "decimal commas": numbers_only(lambda s: ";".join(f"{x},0" for x in s.split()) + "\n"),
    "gzip": lambda s: gzip.compress(s.encode()),
}


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("writer", WRITERS)
def test_how_a_text_file_is_dressed_changes_nothing(load, writer):
    for name, dress in DRESSINGS.items():
        assert np.array_equal(load(dress(WRITERS[writer](H))).H.toarray(), H), name


@given(st.integers(0, 2**32), st.integers(4, 12), st.integers(1, 20), st.sampled_from(list(WRITERS)))
@settings(max_examples=250)
def test_a_matrix_is_read_back_or_refused_but_never_misread(load, seed, m, more, writer):
    generator = np.random.default_rng(seed)
    matrix = (generator.random((m, m + more)) < 0.3).astype(int)
    matrix[generator.integers(m, size=m + more), np.arange(m + more)] = 1
    matrix[np.arange(m), generator.integers(m + more, size=m)] = 1
    try:
        assert np.array_equal(load(WRITERS[writer](matrix)).H.toarray(), matrix)
    except ef.InputError:
        assert writer.startswith(("lists", "pairs"))  # Only these formats can be ambiguous.


@given(
    st.sampled_from(list(WRITERS)),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 400), st.text("0129 \n-,;.e&[x#", max_size=12)),
        min_size=1,
        max_size=3,
    ),
)
@settings(max_examples=600)
def test_damaged_text_gives_a_matrix_or_a_clear_error(load, writer, edits):
    content = WRITERS[writer](H)
    for place, cut, new in edits:
        at = int(place * len(content))
        content = content[:at] + new + content[at + (cut if cut > 300 else cut % 4) :]
    try:
        assert load(content).edges > 0
    except ef.InputError as error:
        assert "matrix.dat" in str(error)


def test_an_alist_cut_anywhere_is_refused(load):
    for end in range(len(alist(H)) - 2):
        with pytest.raises(ef.InputError):
            load(alist(H)[:end])


def test_spreadsheets_and_source_code(load):
    frame = pd.DataFrame(H)
    for content in (
        frame.to_csv(),
        frame.to_csv(index=False),
        frame.add_prefix("v").to_csv(index=False),
        text(H, ""),
        str(H.tolist()),
        "H = [" + "; ".join(" ".join(map(str, row)) for row in H) + "];",
        saved(lambda file: np.savetxt(file, H)),
        "row,col\n" + text(np.argwhere(H), ","),
        text([H.shape, *np.argwhere(H) + 1]),
        text(np.r_[row, np.zeros(9 - len(row), int)] for row in (np.flatnonzero(row) + 1 for row in H)),
    ):
        assert np.array_equal(load(content).H.toarray(), H), content


def matlab_73(file):
    matrix = sp.csc_matrix(H.astype(float))
    with h5py.File(file, "w", userblock_size=512) as out:
        group = out.create_group("H")
        group.attrs["MATLAB_sparse"] = np.uint64(len(H))
        group.update(
            {"data": matrix.data, "ir": matrix.indices.astype(np.uint64), "jc": matrix.indptr.astype(np.uint64)}
        )


@pytest.mark.parametrize(
    "save",
    [
        lambda file: np.save(file, H.astype(bool)),
        lambda file: np.savez_compressed(file, H=H, n=24),
        lambda file: sp.save_npz(file, sp.coo_matrix(H)),
        lambda file: scipy.io.savemat(file, {"H": sp.csc_matrix(H.astype(float)), "name": "x", "rate": 0.5}),
        lambda file: scipy.io.savemat(file, {"H": H.astype(float)}, format="4"),
        lambda file: scipy.io.mmwrite(file, H.astype(float)),
        lambda file: scipy.io.mmwrite(file, sp.coo_matrix(H), field="pattern"),
        matlab_73,
    ],
)
def test_files_that_libraries_write(load, save):
    content = saved(save)
    assert np.array_equal(load(content).H.toarray(), H)
    assert np.array_equal(load(gzip.compress(content)).H.toarray(), H)
    with pytest.raises(ef.InputError, match=r"matrix\.dat"):
        load(content[: len(content) // 2])


def test_shift_tables(load):
    expected = ef.construct("tanner").fingerprint
    assert load(text([(5, 3, 31), *TANNER])).fingerprint == expected
    assert load(text([(3, 5, 31), *TANNER], ",")).fingerprint == expected
    assert load(text(TANNER), lifting=31).fingerprint == expected
    assert load(saved(lambda file: np.save(file, TANNER)), lifting=31).fingerprint == expected
    double = np.hstack([np.roll(np.eye(5), 1, 1) + np.roll(np.eye(5), 3, 1), np.zeros((5, 5)), np.eye(5), np.eye(5)])
    for cell in ("1&3", "1+3", "1,3", "(1,3)", "[1 3]"):
        assert np.array_equal(load(f"4 1 5\n{cell} -1 0 0\n").H.toarray(), double)


def test_a_puncturing_line_sets_the_rate(load):
    code = load(text([(5, 3, 31), *TANNER, (1, 1, 1, 1, 0)]))
    assert code.punctured.tolist() == list(range(124, 155))
    assert code.rate == 64 / 124


def test_a_rows_first_alist_says_that_it_was_transposed(load):
    assert "transposed" in load(alist(H.T)).origin
    assert "transposed" not in load(alist(H)).origin


def test_an_alist_with_an_empty_row_and_column(load):
    matrix = np.pad(H, ((1, 0), (0, 1)))
    for padded in (False, True):
        assert np.array_equal(load(alist(matrix, padded)).H.toarray(), matrix)


@pytest.mark.parametrize(
    ("content", "setting", "value", "shape"),
    [
        (text(TANNER), "lifting", 31, (93, 155)),
        (text(H.T), "orientation", "bits-first", H.shape),
        (saved(lambda file: np.savez(file, G=H[:5], H=H)), "variable", "H", H.shape),
        ("2 1 0\n3 4 1\n5 2 0\n", "index_base", 0, (3, 6)),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(load, content, setting, value, shape):
    with pytest.raises(ef.InputError, match=setting):
        load(content)
    assert load(content, **{setting: value}).H.shape == shape


def with_line(number, new):
    lines = alist(H).splitlines()
    return "\n".join([*lines[: number - 1], new, *lines[number:]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        (bytes(range(256)), "neither text"),
        ("\n".join(alist(H).splitlines()[:20]), "line 20: the alist is cut short"),
        (with_line(5, "1 99"), "line 5: index 99 is out of range"),
        (with_line(5, " ".join(map(str, np.flatnonzero(1 - H[:, 0])[:2] + 1))), "line 5: the two halves disagree"),
        (with_line(6, "1 two"), "line 6: 'two' is not a number"),
        (with_line(1, "24 12 16"), "non-binary"),
        ("1 0 1 1\n0 2 1 0\n", "line 2: the matrix is not binary"),
        ("1 0 x 1 0 1\n0 1 1 0 1 1\n", "line 1: 'x'"),
        ("#REF!,0,1,1\n0,1,1,0\n", "line 1: '#REF!'"),
        ("1 0 1 1\n0 1 1\n", "line 2 has 3 entries"),
        ("1,0,1,1\n0,,1,1\n", "line 2 has an empty cell"),
        (text([(5, 3, 20), *TANNER]), "line 3: shift 20 does not fit"),
        (text([(5, 4, 31), *TANNER]), "line 1 announces"),
        (saved(lambda file: np.save(file, 3 * H)), "not binary"),
        (saved(lambda file: np.save(file, np.array([{}]))), "cannot be read"),
    ],
)
def test_a_faulty_file_is_refused_with_its_name_line_and_cause(load, content, cause):
    with pytest.raises(ef.InputError, match=rf"matrix\.dat: .*{cause}"):
        load(content)


@pytest.mark.parametrize(
    "content",
    [
        "2000000000 1000000000\n3 6\n3 3 3 3\n",
        "4 1 900000000\n0 1 2 3\n",
        "%%MatrixMarket matrix coordinate pattern general\n5000000000 9000000000 1\n1 1\n",
        saved(
            lambda file: np.lib.format.write_array_header_1_0(
                file, {"descr": "<f8", "fortran_order": False, "shape": (90000, 900000)}
            )
        ),
    ],
)
def test_a_size_past_the_limits_is_refused_before_allocating(load, content):
    tracemalloc.start()
    with pytest.raises(ef.InputError, match="limit"):
        load(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ef.InputError, match=r"nothing\.alist: there is no such file"):
        ef.load_code(tmp_path / "nothing.alist")


@pytest.mark.parametrize("folder", ["codes", "formats"])
def test_real_files_hold_the_matrices_of_their_index(data, folder):
    refused = {"nonbinary_GF256_N96_K48.alist": "non-binary", "rowsfirst_incomplete_802.11n_648.alist": "cut short"}
    for row in pd.read_csv(data(folder, "INDEX.tsv"), sep="\t", dtype={"girth": str}).itertuples():
        if row.file in refused:
            with pytest.raises(ef.InputError, match=refused[row.file]):
                ef.load_code(data(folder, row.file))
            continue
        info = ef.load_code(data(folder, row.file), lifting=24 if row.file.startswith("shifts_wman") else None).info()
        assert (info["fingerprint"], info["k"], str(info["girth"]).lower()) == (
            row.fingerprint,
            row.n - row.rank,
            row.girth,
        )


@pytest.mark.parametrize("end", ["\n", " \t\r\n", "\n\n", " # a row\n"])
def test_long_runs_of_plain_lines_keep_their_numbers_and_their_line_numbers(load, end):
    """Many lines of plain numbers are converted together, and the others one at a time."""
    code = ef.construct("quasi-cyclic", shifts=[[0, 0, 0], [0, 1, 5]], lifting=500)
    lines = alist(code.H.toarray()).splitlines()
    assert load(end.join(lines)).fingerprint == code.fingerprint
    lines[1400] = "1 9999"
    with pytest.raises(ef.InputError, match=f"line {1400 * end.count(chr(10)) + 1}: index 9999 is out of range"):
        load(end.join(lines))


def test_no_pair_is_taken_for_sizes_and_no_sizes_for_a_pair(load):
    ones = ef.construct("tanner").H.tocoo()
    pairs = [f"{row + 1} {column + 1}" for row, column in zip(ones.row, ones.col, strict=True)]
    assert load("rows: 93\ncolumns: 155\n" + "".join(f"{pair} 1\n" for pair in pairs)).edges == 465
    with pytest.raises(ef.InputError, match="read in 2 ways: set header_lines"):
        load("\n".join(["93 156", *pairs]))
    assert load("\n".join(["93 156", *pairs]), header_lines=0).edges == 466
    assert load("\n".join(["93 156", *pairs]), header_lines=1).H.shape == (93, 156)
