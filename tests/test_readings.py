"""A matrix file is read correctly or refused, whatever its header, labels and remarks.

A matrix that may not be what the user meant gets a warning.
"""

import gzip
import io
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import alist, null_space, text
from hypothesis import given, settings
from hypothesis import strategies as st

import errorfloor as ef
from errorfloor.cli import main

SHIFTS = [[0, 4, -1, 9, 0, -1], [7, -1, 2, 1, 0, 0], [-1, 3, 10, 5, -1, 0]]
CODE = ef.construct("quasi-cyclic", shifts=SHIFTS, lifting=11)
H = CODE.H.toarray()


def lists(H, base=1, padded=False):
    rows = [(np.flatnonzero(row) + base).tolist() for row in H]
    return [row + [0] * (max(map(len, rows)) - len(row)) * padded for row in rows]


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def literal(table, brackets="[]", between=",\n "):
    return brackets[0] + between.join(brackets[0] + ", ".join(map(str, r)) + brackets[1] for r in table) + brackets[1]


def as_r(table, **more):
    names = [f"V{column + 1}" for column in range(len(table[0]))]
    return pd.DataFrame(table, columns=names, index=map(str, range(1, len(table) + 1))).to_csv(quoting=2, **more)


def pchk(H):
    body = [x for number, row in enumerate(lists(H), 1) for x in (-number, *row)]
    return np.array([0x5080, *H.shape, *body, 0], "<i4").tobytes()


# These writers serve both for a dense matrix and for a table of shifts.
TABLES = {
    "plain": text,
    "sizes": lambda T: text([np.shape(T), *T]),
    "pandas": lambda T: pd.DataFrame(T).to_csv(),
    "pandas, tabs": lambda T: pd.DataFrame(T).to_csv(sep="\t"),
    "pandas, named": lambda T: pd.DataFrame(T).add_prefix("v").rename(index="c{}".format).to_csv(),
    "pandas, printed": lambda T: pd.DataFrame(T).to_string() + "\n",
    "pandas, gaps": lambda T: pd.DataFrame(T).replace(-1, np.nan).to_csv(),
    "R": as_r,
    "R, table": lambda T: as_r(T, sep=" ", index_label=False),
    "NaN": lambda T: text(T).replace("-1", "NaN"),
    "dashes": lambda T: text(T).replace("-1", "–"),
    "LaTeX": lambda T: text(T, " & ").replace("\n", " \\\\\n"),
    "Python": lambda T: f"import numpy as np\nH = np.array({literal(T)}, dtype=int)\n",
    "NumPy's print": lambda T: np.array2string(np.array(T), threshold=10**9, max_line_width=40) + "\n",
    "C": lambda T: f"/* a code */\nstatic const int H[{len(T)}][{len(T[0])}] = {literal(T, '{}')};\n",
    "MATLAB": lambda T: "function H = code()\nH = [ ...\n" + text(T).replace("\n", "; ...\n") + "];\nend\n",
    "JSON": lambda T: json.dumps({"name": "mine", "H": np.array(T).tolist()}, indent=2),
    "Excel": lambda T: saved(lambda file: pd.DataFrame(T).replace(-1, np.nan).to_excel(file)),
    "struct": lambda T: saved(lambda file: scipy.io.savemat(file, {"code": {"H": np.array(T, float), "n": 5}})),
}
MATRICES = {
    "alist": alist,
    "PEG": lambda H: text([[H.shape[1]], [len(H)], [H.sum(axis=1).max()], *lists(H, padded=True)]),
    "Neal, printed": lambda H: (
        "Parity check matrix in a.pchk (sparse format):\n\n"
        + text([f"{number:2}:", *row] for number, row in enumerate(lists(H, 0)))
    ),
    "Neal": pchk,
    "dense, n m k": lambda H: text([(H.shape[1], len(H), H.shape[1] - len(H)), *H]),
    "dense, n k": lambda H: text([(H.shape[1], H.shape[1] - len(H)), *H]),
    "edges by pandas": lambda H: pd.DataFrame(np.argwhere(H), columns=["row", "col"]).to_csv(),
    "edges, bit first": lambda H: pd.DataFrame(np.argwhere(H.T), columns=["bit", "check"]).to_csv(index=False),
    "keys": lambda H: f"nc: {H.shape[1]}\nmc: {len(H)}\nnnz: {H.sum()}\n" + text(np.argwhere(H)),
    "MATLAB, printed": lambda H: "".join(f"   ({row},{bit})        1\n" for bit, row in np.argwhere(H.T) + 1),
}
# These forms can be ambiguous, so the reader may refuse them.
AMBIGUOUS = {
    "lists": lambda H: text(lists(H, 0)),
    "lists, n m": lambda H: text([H.shape[::-1], *lists(H)]),
    "lists, m n": lambda H: text([H.shape, *lists(H, 0)]),
    "lists, n k": lambda H: text([(H.shape[1], H.shape[1] - len(H)), *lists(H)]),
    "lists, numbered": lambda H: text([number, *row] for number, row in enumerate(lists(H), 1)),
    "lists, with lengths": lambda H: text([len(row), *row] for row in lists(H, 0)),
    "lists by pandas": lambda H: pd.DataFrame(map(pd.Series, lists(H))).to_csv(),
    "edges, unnamed": lambda H: pd.DataFrame(np.argwhere(H)).to_csv(index=False),
    "edges, sizes": lambda H: text([H.shape, *np.argwhere(H) + 1]),
}
REMARKS = [("", ""), ("My code, second try\n", ""), ("# made today\n\n", "\ngirth = 6\n"), ("", "end of file\n")]


def suggested(error):
    """Return the keyword arguments of `load_code` for each reading of a file that the refusal `error` offers."""
    options = [shlex.split(flags) for flags in re.findall(r"\((--[^)]*)\)", str(error))]
    return [
        {
            word.removeprefix("--").removeprefix("no-").replace("-", "_"): not word.startswith("--no-")
            if value.startswith("--")
            else int(value)
            if value.isdigit()
            else value
            for word, value in zip(words, [*words[1:], "--"], strict=True)
            if word.startswith("--")
        }
        for words in options
    ]


@pytest.mark.slow
@given(
    st.integers(0, 2**32),
    st.sampled_from([*TABLES, *MATRICES, *AMBIGUOUS, *(f"shifts, {name}" for name in TABLES)]),
    st.sampled_from(REMARKS),
)
@settings(max_examples=900)
def test_a_random_code_in_any_form_is_read_rightly_or_refused(load, seed, form, remarks):
    generator, hints = np.random.default_rng(seed), {}
    if form.startswith("shifts"):
        hints = {"lifting": int(generator.integers(8, 40))}
        table = generator.integers(0, hints["lifting"], (generator.integers(3, 6), generator.integers(6, 14)))
        table[generator.integers(len(table), size=table.shape[1]), np.arange(table.shape[1])] = -1
        expected = ef.construct("quasi-cyclic", shifts=table, **hints).H.toarray()
        content = TABLES[form.removeprefix("shifts, ")](table.tolist())
    else:
        m = int(generator.integers(8, 30))
        n = m + int(generator.integers(2, 40))
        expected = ef.construct("random", n=n, m=m, degree={2: 1, 3: 2, 4: 1}, seed=seed).H.toarray().astype(int)
        expected = expected[:, generator.permutation(n)]
        content = (TABLES | MATRICES | AMBIGUOUS)[form](expected)
    if isinstance(content, str) and "JSON" not in form:
        content = remarks[0] + content + remarks[1]
    try:
        assert np.array_equal(load(content, **hints).H.toarray(), expected)
    except ef.InputError as error:
        assert form in AMBIGUOUS or form.startswith("shifts"), error
        offered = [load(content, **hints, **more).H.toarray() for more in suggested(error)]
        assert any(np.array_equal(matrix, expected) for matrix in offered), error


def test_every_line_is_accounted_for(load):
    code = load("A title\n6 3 11\n" + text(SHIFTS) + "girth = 6\n")
    assert code.fingerprint == CODE.fingerprint
    assert code.info()["skipped"] == ["line 1: A title", "line 6: girth = 6"]
    assert "line 2 is its header" in code.origin


def test_several_readings_are_shown_with_their_sizes_and_flags(load):
    content = pd.DataFrame(SHIFTS).to_csv(index=False)
    with pytest.raises(ef.InputError, match=r"--header-lines 0\) for 44 × 66.*--header-lines 1\) for 33 × 66"):
        load(content, lifting=11)
    assert load(content, lifting=11, header_lines=1).fingerprint == CODE.fingerprint


G = null_space(H)
PAIRS = text(np.argwhere(H))


@pytest.mark.parametrize(
    ("content", "hints", "cause"),
    [
        (f"H =\n{text(H)}G =\n{text(G)}", {}, "several tables"),
        (f"# name: H\n{text(H)}# name: G\n{text(G)}", {}, "several tables"),
        (text([*H, *G]), {}, "both H and G"),
        (f"A = {literal(SHIFTS)}\nB = {literal(SHIFTS[:2])}", {"lifting": 11}, "several tables"),
        (f"B = [{text(SHIFTS)}]';", {"lifting": 11}, "changes its array"),
        (f"B = np.array({literal(SHIFTS)}) - 1", {"lifting": 11}, "changes its array"),
        (f"H = [{text(H)}];\nH(1, 2) = 1;", {}, "computes with H"),
        (f"int B[4][6] = {literal(SHIFTS, '{}')};", {"lifting": 11}, "declared as 4 × 6"),
        (str(np.zeros((50, 100), int)), {}, "its array"),
        ("Z = 11\n" + text(SHIFTS), {"lifting": 12}, "gives lifting size 11"),
        (text(SHIFTS, ",").replace("-1", "(1)"), {"lifting": 11}, "negative"),
        (text([H.shape[::-1], *lists(H)[:-1]]), {}, "line 1"),
        ("nc: 66\nmc: 33\nnnz: 1000\n" + PAIRS, {}, "announces 1000"),
        ("puncture: 2\n" + PAIRS, {}, "a bit or a count"),
        ("row,col\nNaN,0\n" + PAIRS.replace(" ", ","), {}, "line 2 has an empty cell"),
        ("row,col\nx,0\n" + PAIRS.replace(" ", ","), {}, "line 2: 'x'"),
        ("0 45 700 1033\n1 90 512 801\n2 333 1070\n", {"format": "lists"}, "set length"),
        (pchk(H)[:-8], {}, "cut short"),
        (text(SHIFTS), {"lifting": 11, "punctured": "0-40"}, "rate is above 1"),
    ],
    ids=range(19),
)
def test_what_cannot_be_accounted_for_is_refused(load, content, hints, cause):
    with pytest.raises(ef.InputError, match=cause):
        load(content, **hints)


def test_variable_chooses_among_several(load):
    def workbook(file):
        with pd.ExcelWriter(file) as writer:
            for name, table in (("G", G), ("H", H)):
                pd.DataFrame(table).to_excel(writer, sheet_name=name, header=False, index=False)

    for content in (
        f"G =\n{text(G)}H =\n{text(H)}",
        json.dumps({"G": G.tolist(), "H": H.tolist()}),
        f"G = [{text(G)}];\nH = [{text(H)}];",
        saved(lambda file: scipy.io.savemat(file, {"code": {"G": G, "H": H}})),
        saved(workbook),
    ):
        with pytest.raises(ef.InputError, match="set variable"):
            load(content)
        assert load(content, variable="H").fingerprint == CODE.fingerprint


def test_a_header_brings_its_punctured_and_shortened_bits(load):
    code = load("nc: 66\nmc: 33\npuncture [3]: 0 1 2\nshorten [1]: 9\n" + PAIRS)
    assert (code.punctured.tolist(), code.shortened.tolist()) == ([0, 1, 2], [9])
    assert load("punctured: 3 4\n" + text(np.argwhere(H) + 1)).punctured.tolist() == [2, 3]
    assert load(json.dumps({"punctured": [0, 5], "H": H.tolist()})).punctured.tolist() == [0, 5]
    assert load("puncture: 2\n" + PAIRS, punctured="0-1").punctured.tolist() == [0, 1]


def test_other_conventions_for_shifts_are_taken_on_request(load):
    table = np.array(SHIFTS)
    assert load(text(np.where(table < 0, -1, table + 22)), lifting=11, modulo=True).fingerprint == CODE.fingerprint
    from_one = load(text(table + 1), lifting=11, empty_block=0, index_base=1)
    identity_last = load(text(np.select([table < 0, table == 0], [0, 11], table)), lifting=11, empty_block=0)
    assert from_one.fingerprint == identity_last.fingerprint == CODE.fingerprint


def test_a_table_of_addresses_is_the_encoder_of_dvb(load):
    addresses, k, m = [[0, 5, 10], [1, 6, 11], [2, 7]], 12, 12
    matrix = load(text(addresses), length=k + m, lifting=4).H.toarray()
    bits, parity = np.random.default_rng(1).integers(0, 2, k), np.zeros(m, int)
    for bit in np.flatnonzero(bits):
        parity[(np.array(addresses[bit // 4]) + bit % 4 * 3) % m] += 1
    assert not (matrix @ np.r_[bits, np.cumsum(parity) % 2] % 2).any()
    assert matrix.sum() == 4 * 8 + 2 * m - 1


@pytest.mark.parametrize(
    ("content", "hints", "sign"),
    [
        (text(G), {}, "dense"),
        (text(np.c_[np.eye(33, dtype=int), H[:, :33]]), {}, "starts with an identity"),
        (f"G = {literal(H)}", {}, "named G"),
        (text([[1, 2, 0, 1, 1], [0, 3, 1, 1, 1], [1, 0, 2, 2, 1]]), {"lifting": 32}, "protograph"),
        (text(np.array(SHIFTS) + 1), {"lifting": 12}, "empty_block"),
        (text(np.pad(H, ((0, 0), (0, 3)))), {}, "3 of its bits are in no check"),
        (text([[3, 9], *lists(ef.construct("tanner").H.toarray())]), {}, "unlike all the others"),
        (text(SHIFTS) + "\n" + text(SHIFTS[:2]), {"lifting": 11}, "read as one matrix"),
        ("# the first two blocks are punctured\n" + text(H), {}, "speaks of puncturing"),
    ],
    ids=range(9),
)
def test_a_suspicious_matrix_gets_a_warning(load, content, hints, sign):
    assert sign in " ".join(load(content, **hints).info()["warnings"])


def test_ordinary_codes_raise_no_warning():
    codes = [ef.construct(name) for name in ("tanner", "margulis")]
    codes += [ef.construct("peg", n=504, m=252, degree={2: 0.45, 3: 0.35, 15: 0.2}), ef.construct("repetition", n=9)]
    codes += [ef.construct("random", n=n, m=m, degree=d) for n, m, d in ((20, 10, 3), (96, 48, 4), (1000, 70, 4))]
    assert [code.warnings for code in [*codes, CODE]] == [[]] * 8


def test_the_catalogue_raises_no_warning(data, monkeypatch):
    monkeypatch.setenv("ERRORFLOOR_CODES", str(data("codes")))
    assert not [name for name in ef.catalogue() if ef.load_code(name).warnings]


def test_peg_has_no_four_cycles_or_says_so():
    for seed in range(1, 9):
        code = ef.construct("peg", n=120, m=60, check_degree=6, seed=seed)
        assert (code.info()["girth"] == 4) == bool(code.warnings)


def test_the_small_files_that_people_keep(data):
    for row in pd.read_csv(data("inputs", "INDEX.tsv"), sep="\t", keep_default_na=False).itertuples():
        try:
            code = ef.load_code(data("inputs", row.file), lifting=int(row.flags.split()[1]) if row.flags else None)
        except ef.InputError:
            assert row.right != "read", row.file
        else:
            assert code.warnings if row.right == "warn" else code.fingerprint == row.fingerprint, row.file
            assert bool(len(code.punctured)) == ("puncture" in row.file)


@pytest.mark.parametrize("ending", ["alist", "qc", "mtx"])
def test_a_converted_code_reads_back_the_same(tmp_path, capsys, ending):
    double = ef.construct("quasi-cyclic", shifts=[[[1, 3], 0, -1, 2], [4, 2, 0, [0, 5]]], lifting=7)
    for number, code in enumerate([CODE, double, ef.construct("peg", n=40, m=20), ef.Code(H.T)]):
        needed = ef.write_code(code, tmp_path / f"{number}.{ending}")
        assert ef.load_code(tmp_path / f"{number}.{ending}", **needed).fingerprint == code.fingerprint
    words = ["convert", str(tmp_path / f"0.{ending}"), str(tmp_path / "out.qc"), "--punctured", "0-10"]
    assert main(words) == 0
    assert ef.load_code(tmp_path / "out.qc").punctured.tolist() == list(range(11))
    assert main(words) == 2
    assert "already exists" in capsys.readouterr().err


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("words", "content", "cause"),
    [
        ("info", gzip.compress(b"\n" * 2**20) * 200, "limit"),
        ("run --config", b"codes: " + b"[" * 50_000, "nested"),
        ("run --config", b"codes: &a {b: *a}", "alias"),
        ("run --config", LAUGHS.encode(), "aliases"),
        ("run --config", b"2024-13-45: 1", "unknown key"),
        ("run --config", b"codes: {a: {construction: tanner}}\nseed: " + b"9" * 400, "digits"),
    ],
    ids=range(6),
)
def test_a_hostile_file_is_refused_under_a_memory_cap(tmp_path, words, content, cause):
    (tmp_path / "file").write_bytes(content)
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29)); import errorfloor.__main__"
    )
    done = subprocess.run(
        [sys.executable, "-c", f"{script}; sys.exit(errorfloor.cli.main())", *words.split(), "file"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert re.search(f"file: .*{cause}", done.stderr)


LISTS_IN_C = "const int rows[3][4] = {\n {0, 1, 2, 4},\n {0, 1, 3, 5},\n {0, 2, 3, 6}\n};\n"
OTHER_ARRAYS = [
    "const uint8_t masks[2][1] = {\n {0x17},\n {0x2B}\n};\n",
    "const uint32_t masks[] = {0b0111, 0b1011};\n",
    "const unsigned masks[2] = {17u, 43u};\n",
    "const float scales[2][2] = {{0.75, 0.5}, {1, 2}};\n",
    "const struct code codes[1] = {{5, 2, {0, -1, 3, 0}}};\n",
]


def test_an_array_of_a_row_type_whose_cells_are_all_lists_is_a_table_of_shifts(load):
    code = load("const row_t H[2] = {{ {0},{1,3},{2},{4} }, { {0},{2},{5,6},{1} }};\n", lifting=8)
    expected = ef.construct("quasi-cyclic", shifts=[[0, [1, 3], 2, 4], [0, 2, [5, 6], 1]], lifting=8)
    assert (code.m, code.n, code.fingerprint) == (16, 32, expected.fingerprint)


@pytest.mark.parametrize("other", OTHER_ARRAYS)
def test_variable_chooses_an_array_whatever_the_others_hold(load, other):
    for content in (other + LISTS_IN_C, LISTS_IN_C + other):
        assert load(content, variable="rows").H.tolil().rows.tolist() == [[0, 1, 2, 4], [0, 1, 3, 5], [0, 2, 3, 6]]
        with pytest.raises(ef.InputError, match="set variable to rows"):
            load(content)


@pytest.mark.parametrize(
    ("content", "quoted"),
    [
        ("struct qc codes[1] = {\n {\n  9, 2, 3,\n  {\n   0, -1, 3,\n   5, 2, 0\n  }\n }\n};\n", "0, -1, 3,"),
        ("qc_t codes[] = {{3, 2, {0, 1, 4, 5}}, {3, 2, {0, 2, 6, 7}}};\n", "0, 1, 4, 5"),
        ("struct qc code = {\n 9, 2, 3,\n {0, 1, 3,\n  5, 2, 7}\n};\n", "0, 1, 3,"),
        ("struct qc code = {9, {{0, 1, 3}, {5, 2, 7}}};\n", "{0, 1, 3"),
        ("int masks[2][1] = {{0x17},\n {0x2B}};\n", "0x17"),
        ("H = [[0, [1, -1]],\n [2, 3]]\n", "1, -1"),
        ("H = [[0, 1], 7, [2, 3], 8]\n", "7"),
        ("0 1 2 3\n4 5,6x 7 8\n1 2 3 4\n", "5,6x"),
        ("%%MatrixMarket matrix coordinate Complex general\n1 2 1\n1 1 1\n", None),
    ],
)
@pytest.mark.parametrize("hints", [{}, {"lifting": 11}])
def test_a_refusal_quotes_only_what_is_in_the_file(load, content, quoted, hints):
    with pytest.raises(ef.InputError) as raised:
        load(content, **hints)
    (quote,) = re.findall(r"'([^']*)'", str(raised.value))
    assert quote in content
    assert quote == (quoted or content.splitlines()[0])


def test_a_list_of_pairs_in_which_every_bit_has_degree_1_is_warned_of(load):
    pairs = [[(4 * row + 6) % 15, 15 + row] for row in range(15)]
    assert "Every bit has degree 1" in load(text(pairs, ",")).warnings[0]
    assert "29 of its 30 bits have degree 1" in load(text([*pairs[1:], [*pairs[0], pairs[1][0]]], ",")).warnings[0]
    assert not ef.construct("repetition", n=40).warnings
