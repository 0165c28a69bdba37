"""These tests read tables from source code and spreadsheets, where brackets mark rows and keys give the meaning."""

import io
import json
import re
import shlex
import textwrap
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from helpers import text
from hypothesis import given, settings
from hypothesis import strategies as st

import errorfloor as ef
from errorfloor.codes.lifting import repeat_accumulate_matrix

SHIFTS = [[0, 4, -1, 9, 0, -1], [7, -1, 2, 1, 0, 0], [2, 3, 10, 5, -1, 0], [3, 8, 6, -1, 7, 1]]
CODE = ef.construct("quasi-cyclic", shifts=SHIFTS, lifting=11)
ADDRESSES = [[0, 5, 10, 3], [1, 6, 11, 8], [2, 7], [9, 4]]
DVB = {"length": 28, "lifting": 4}


def rows(table, brackets, width, before="", between=",\n"):
    """Return `table` as text, with each row inside `brackets` and wrapped at `width` characters."""
    wrapped = (textwrap.fill(", ".join(map(str, row)), width) for row in table)
    return between.join(f"{before}{brackets[0]}{row}{brackets[1]}" for row in wrapped)


WRAPPED = {
    "YAML, flow": lambda T, w: f"checks: [\n{rows(T, '[]', w)}\n]\n",
    "YAML, block": lambda T, w: "checks:\n" + rows(T, "[]", w, "- ", "\n") + "\n",
    "a dict's member": lambda T, w: f'"checks": [\n{rows(T, "[]", w)}\n],\n',
    "a dict": lambda T, w: f"CODE = {{\n'name': 'mine',\n'checks': [\n{rows(T, '[]', w)}\n],\n}}\n",
    "tuples": lambda T, w: f"H = (\n{rows(T, '()', w)}\n)\n",
    "no outer bracket": lambda T, w: rows(T, "[]", w, between="\n") + "\n",
    "braces alone": lambda T, w: rows(T, "{}", w) + ",\n",
    "C": lambda T, w: f"const int H[{len(T)}][{max(map(len, T))}] = {{\n{rows(T, '{}', w)}\n}};\n",
    "SystemVerilog": lambda T, w: "localparam int H [][] = '{\n" + rows(T, "{}", w, "'") + "\n};\n",
    "VHDL": lambda T, w: f"constant H : table_t := (\n{rows(T, '()', w)}\n);\n",
    "Rust": lambda T, w: f"const H: &[&[u16]] = &[\n{rows(T, '[]', w, '&')},\n];\n",
    "JSON with an address": lambda T, w: f'{{"see": "https://example.org/#a%20b", "H": [\n{rows(T, "[]", w)}]}}',
}


@pytest.mark.parametrize("form", WRAPPED)
@given(st.integers(0, 2**32), st.integers(8, 30))
@settings(max_examples=10)
def test_brackets_decide_the_rows_however_they_wrap(load, form, seed, width):
    code = ef.construct("random", n=80, m=30, degree={2: 1, 3: 2, 4: 1}, seed=seed)
    lists = [np.flatnonzero(row).tolist() for row in code.H.toarray()]
    assert load(WRAPPED[form](lists, width)).fingerprint == code.fingerprint
    assert load(WRAPPED[form](SHIFTS, width), lifting=11).fingerprint == CODE.fingerprint


def test_three_levels_are_never_flattened(load):
    pairs = [[[0, 3], [1, 9], [2, 7], [0, 11]], [[4, 6], [5, 12], [1, 8], [3, 10]]]
    content = "int taps [2][4][2] = " + json.dumps(pairs, indent=1).replace("[", "'{").replace("]", "}") + ";\n"
    code = load(content, lifting=13)
    assert code.fingerprint == ef.construct("quasi-cyclic", shifts=pairs, lifting=13).fingerprint
    assert "three levels" in code.warnings[0]
    with pytest.raises(ef.InputError, match="leave orientation out"):
        load(content, lifting=13, orientation="bits-first")
    with pytest.raises(ef.InputError, match="three deep"):
        load("taps <- " + json.dumps(pairs, indent=1).replace("\n", "\n ;"), lifting=13)


def test_a_name_that_stands_twice_is_not_chosen_by_that_name(load):
    content = f"if a\nB = [{text(SHIFTS[:2])}]';\nelse\nB = [{text(SHIFTS)}];\nend\nH = lift(B, 11);\n"
    with pytest.raises(ef.InputError, match=r"several tables \(1, with 2 rows.*2, with 4 rows"):
        load(content, lifting=11)
    with pytest.raises(ef.InputError, match="2 tables are named B"):
        load(content, lifting=11, variable="B")
    with pytest.raises(ef.InputError, match="changes its array"):
        load(content, lifting=11, variable="1")
    assert load(content, lifting=11, variable="2").fingerprint == CODE.fingerprint


def padded(table, value):
    return [row + [value] * (max(map(len, table)) - len(row)) for row in table]


COUNTED = [[len(row), *row] for row in ADDRESSES]


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        (text(ADDRESSES), {}),
        (text(COUNTED), {}),
        (text(COUNTED), {"label_columns": 1}),
        ("int taps[] = {\n" + text(COUNTED, ", ").replace("\n", ",\n") + "};", {}),
        (f"int taps[4][5] = {{{rows(padded(COUNTED, 0), '{}', 9)}}};", {}),
        (f"int taps[4][4] = {{{rows(ADDRESSES, '{}', 9)}}};", {}),
        (text(padded(ADDRESSES, 0)), {}),
        (text(padded(ADDRESSES, -1)), {}),
        (text([number, *row] for number, row in enumerate(ADDRESSES)), {"label_columns": 1}),
        (text([[28, 16], *ADDRESSES]), {"header_lines": 1}),
    ],
    ids=range(10),
)
def test_counts_and_padding_are_no_addresses(load, content, hints):
    code = load(content, **DVB, **hints)
    assert code.fingerprint == ef.Code(repeat_accumulate_matrix(ADDRESSES, 28, 4)).fingerprint
    assert not code.doubts


def test_a_table_of_addresses_that_has_lost_a_row_gets_a_warning(load):
    assert "lost its last rows" in load(text(ADDRESSES[:-1]), **DVB).warnings[0]


BLOCKS = [{"row": i, "col": j, "shift": SHIFTS[i][j]} for i, j in np.argwhere(np.array(SHIFTS) >= 0).tolist()]
SD_FEC = {"dec_OK": True, "k": 22, "n": 66, "p": 11, "sm_array": BLOCKS}
BY_COLUMN = CODE.H.tocsc()
CSC = {"n_rows": 44, "n_columns": 66, "colptr": BY_COLUMN.indptr.tolist(), "rowval": BY_COLUMN.indices.tolist()}
IN_ORDER = sorted(BLOCKS, key=lambda block: block["col"])
QUASI_CYCLIC = {
    "qc_expansion_factor": 11,
    "colptr": np.searchsorted([block["col"] for block in IN_ORDER], range(7)).tolist(),
    "rowval": [block["row"] for block in IN_ORDER],
    "nzval": [block["shift"] or 11 for block in IN_ORDER],
}


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        (yaml.safe_dump(SD_FEC), {}),
        (yaml.safe_dump({"mine": SD_FEC}, default_flow_style=None), {}),
        (yaml.safe_dump({"a": {**SD_FEC, "sm_array": []}, "b": SD_FEC}), {}),
        (json.dumps({"a": CSC, "b": SD_FEC}), {"variable": "b"}),
        (json.dumps(CSC, indent=1), {}),
        (json.dumps({key: np.add(CSC[key], 1).tolist() for key in ("colptr", "rowval")}), {}),
        (json.dumps({"format": "csr", "indptr": CODE.H.indptr.tolist(), "indices": CODE.H.indices.tolist()}), {}),
        (json.dumps(QUASI_CYCLIC), {}),
    ],
    ids=range(8),
)
def test_keys_that_state_their_meaning_are_read(load, content, hints):
    assert load(content, **hints).fingerprint == CODE.fingerprint


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({**SD_FEC, "n": 77}, "announces n = 77"),
        ({**SD_FEC, "sm_array": BLOCKS[:-5]}, "k = 22"),
        ({**SD_FEC, "sm_array": [*BLOCKS, {"row": 1}]}, "col of block 20"),
        ({"sm_array": BLOCKS}, "set lifting"),
        ({"a": SD_FEC, "b": CSC}, "set variable"),
        ({**CSC, "rowval": CSC["rowval"][:-1]}, "number of entries"),
        ({**CSC, "n_rows": 40}, "announces 40"),
        ({**CSC, "nzval": [2] * CODE.edges}, "not binary"),
        ({"indptr": CSC["colptr"], "indices": CSC["rowval"]}, "of rows or of columns"),
    ],
    ids=range(9),
)
def test_keys_that_contradict_each_other_are_refused(load, entry, cause):
    with pytest.raises(ef.InputError, match=cause):
        load(json.dumps(entry))


def workbook(table, change=lambda book: None, old="", new=""):
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in table:
        book.active.append(row)
    change(book)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name).decode()))
    return edited.getvalue()


def add_chart(book):
    chart = openpyxl.chart.BarChart()
    chart.add_data(openpyxl.chart.Reference(book.active, 1, 1, 1, 3))
    book.create_chartsheet("chart", 0).add_chart(chart)


LAYERS = [[f"layer {number}", *row] for number, row in enumerate(SHIFTS, 1)]


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        (workbook(SHIFTS, add_chart), {}),
        (workbook([[str(cell).replace("-", "−") for cell in row] for row in SHIFTS]), {}),
        (workbook(SHIFTS, old='dimension ref="A1:F4"', new='dimension ref="A1:E3"'), {}),
        (workbook([[None if cell < 0 else cell for cell in row] for row in SHIFTS], old="<dimension.*?>"), {}),
        (workbook(LAYERS), {}),
        (workbook(LAYERS), {"label_columns": 1}),
        (text(LAYERS, ","), {}),
        (text([["", *"abcdef"], *LAYERS], "\t"), {"label_columns": 1}),
        (text([name, *row] for name, row in zip("abcd", SHIFTS, strict=True)), {"label_columns": 1}),
    ],
    ids=range(9),
)
def test_workbooks_and_labelled_rows(load, content, hints):
    assert load(content, lifting=11, **hints).fingerprint == CODE.fingerprint


def test_formulas_without_values_are_no_zero_blocks(load):
    with pytest.raises(ef.InputError, match="formulas have no values"):
        load(workbook([[*row[:-1], "=1+1"] for row in SHIFTS]), lifting=11)


def test_the_small_tables_from_real_programs(data):
    folder = data("source-tables")
    for row in pd.read_csv(folder / "INDEX.tsv", sep="\t", keep_default_na=False).itertuples():
        words = shlex.split(row.flags)
        pairs = zip(words[::2], words[1::2], strict=True)
        hints = {flag[2:].replace("-", "_"): int(value) if value.isdigit() else value for flag, value in pairs}
        try:
            code = ef.load_code(folder / row.file, **hints)
        except ef.InputError:
            assert row.right != "read", row.file
        else:
            assert code.warnings if row.right == "warn" else code.fingerprint == row.fingerprint, row.file


def test_pairs_under_one_line_of_sizes_or_two_are_called_ambiguous(tmp_path):
    (tmp_path / "pairs.csv").write_text("5,2\n3,2\n1,2\n2,2\n2,3\n1,5\n")
    with pytest.raises(ef.InputError, match=r"header_lines to 1.*header_lines to 2"):
        ef.load_code(tmp_path / "pairs.csv")


def test_a_slip_in_a_labelled_row_is_blamed_and_not_the_label(tmp_path):
    (tmp_path / "shifts.csv").write_text("r0,0,3,-1,5,0,-1\nr1,2,-1,7x,1,0,0\nr2,-1,4,6,-1,3,0\n")
    with pytest.raises(ef.InputError, match="line 2: '7x' is not a number"):
        ef.load_code(tmp_path / "shifts.csv", lifting=8)
