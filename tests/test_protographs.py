"""A protograph is read from a file, is never taken for a code, and is lifted to the girth that is asked for."""

import numpy as np
import pandas as pd
import pytest
from helpers import text
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import errorfloor as ef
from errorfloor.cli import main
from errorfloor.codes.girth_bounds import inevitable_cycle, lifting_lower_bound
from errorfloor.codes.lifting import lifting_of
from errorfloor.workflow.matrices import source_of

BASE = [[1, 2, 0, 1, 1], [2, 1, 1, 0, 1]]
ENTRIES = [(row + 1, column + 1, count) for (row, column), count in np.ndenumerate(BASE) if count]
FILES = {
    "plain": text(BASE),
    "columns and rows": "5 2\n" + text(BASE),
    "rows and columns": "# mine\r\n2 5\r\n" + text(BASE, "\t"),
    "csv": text(BASE, ","),
    "pandas": pd.DataFrame(BASE).to_csv(),
    "python": f"B = np.array({BASE})\n",
    "matlab": "B = [1 2 0 1 1; 2 1 1 0 1];\n",
    "dense": "2 5\ndense\n" + text(BASE),
    "sparse": "2 5\nsparse\n" + text(ENTRIES),
}


@pytest.fixture
def lift_file(tmp_path):
    def lift_file(content, **more):
        (tmp_path / "base.txt").write_text(content)
        return ef.construct("lifted", base=tmp_path / "base.txt", lifting=31, **more)

    return lift_file


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_a_base_file_gives_the_code_that_its_rows_give(lift_file, content):
    code = lift_file(content)
    assert code.fingerprint == ef.construct("lifted", base=BASE, lifting=31).fingerprint
    assert not code.warnings


@pytest.mark.parametrize("flags", [[], ["--lifting", "31"]])
@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_info_says_that_a_protograph_is_a_base_for_lifted(tmp_path, capsys, content, flags):
    (tmp_path / "base.txt").write_text(content)
    status = main(["info", str(tmp_path / "base.txt"), *flags])
    message = "".join(capsys.readouterr())
    is_bare_table_of_shifts = flags and "5 2" not in content and "2 5" not in content
    assert status == (0 if is_bare_table_of_shifts else 2)
    assert ("If the table is a protograph" if is_bare_table_of_shifts else "protograph, whose 2 × 5 entries") in message
    assert "base of the construction lifted" in message


def test_small_shifts_are_read_if_the_user_or_the_file_says_so_or_they_close_no_4_cycle(load):
    table = "3 2\n" + text([[1, 1, 2], [1, 1, 0]])
    assert load(table, lifting=31, format="shifts").n == load("Z = 31\n" + table[4:]).n == 93
    assert load("3 2\n" + text([[0, 0, 0], [0, 1, 2]]), lifting=31).girth == 8


def test_a_bare_table_that_could_be_a_protograph_is_read_as_shifts_with_a_warning(load):
    for table, has_4_cycles in (("4 2 1 1\n2 1 1 4\n", False), ("4 2 1 1\n2 1 4 4\n", True)):
        code = load(table, lifting=64)
        assert (code.n, code.girth == 4) == (256, has_4_cycles)
        assert "If the table is a protograph" in code.warnings[0]
    assert not load("0 0 0 0\n0 1 2 4\n", lifting=64).warnings


def test_words_that_label_the_rows_show_that_the_first_numbers_are_entries(lift_file):
    code = lift_file(",v1,v2,v3,v4\nc1,1,2,1,1\nc2,2,1,1,2\n")
    assert code.fingerprint == ef.construct("lifted", base=[[1, 2, 1, 1], [2, 1, 1, 2]], lifting=31).fingerprint


@pytest.mark.parametrize(("rows", "first"), [(3, 0), (3, 1), (2, 0)])
def test_a_first_column_that_counts_up_is_refused_unless_a_line_of_sizes_says_what_it_is(lift_file, rows, first):
    base = [[0, 0, 1, 0, 2], [1, 1, 0, 1, 3], [1, 2, 1, 2, 1]][-rows:]
    content = pd.DataFrame(base, index=range(first, first + rows)).to_csv(header=False)
    with pytest.raises(ef.InputError, match="first column counts up"):
        lift_file(content)
    assert lift_file(f"{rows},5\n{content}", girth=4).n == 5 * 31
    assert lift_file(f"{rows},6\n{content}", girth=4).n == 6 * 31


def test_the_columns_that_a_base_file_does_not_transmit_are_punctured(lift_file):
    code = lift_file("2 5\ntransmitted_bits 1 3 4 5\ndense\n" + text(BASE))
    assert code.punctured.tolist() == list(range(31, 62))
    assert "were not used" in lift_file("punctured: 1\n" + text(BASE)).warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("5 3\n" + text(BASE), "line 1 announces 5 3, but 2 rows of 5 follow"),
        ("5 2\n1 2 0 1 1\n2 1 1 0\n", "line 3 has 4 entries"),
        ("1 2 0\n1 -1 1\n", "line 2: entry 2 is negative"),
        ("0,1,2,3,4\n" + text(BASE, ","), "may hold labels or entries"),
        ("2 5\ntransmitted_bits 0 1\ndense\n" + text(BASE), "line 2: transmitted_bits must list columns from 1 to 5"),
        ("2 5\nsparse\n" + text([*ENTRIES, ENTRIES[0]]), "listed twice"),
        (text(np.transpose(BASE) + 1), "more rows"),
        (f"A\n{text(BASE)}B\n{text(BASE)}", "second table"),
    ],
)
def test_a_faulty_base_file_is_refused_by_name_and_cause(lift_file, content, cause):
    with pytest.raises(ef.InputError, match=rf"base .*base\.txt: .*{cause}"):
        lift_file(content)


def test_a_config_finds_its_base_file_as_it_finds_a_matrix_and_sees_an_edit(tmp_path):
    current, beside_config = folders = (tmp_path / "current", tmp_path / "config")
    entry = {"construction": {"name": "lifted", "base": "base.txt", "lifting": 31}}

    def length():
        return source_of(entry, folders).load_or_build(tmp_path / "work").n

    with pytest.raises(ef.InputError, match=r"base\.txt: there is no such file"):
        length()
    for folder, columns in ((beside_config, 4), (beside_config, 5), (current, 6)):
        folder.mkdir(exist_ok=True)
        (folder / "base.txt").write_text(text(np.ones((2, columns), int)))
        assert length() == 31 * columns


@pytest.mark.parametrize(
    ("base", "lifting", "girth"),
    [([[3, 1, 2, 1], [1, 1, 1, 1]], 64, 8), ([[3, 3]], 120, 8), ([[2, 2]], 96, 10), ([[1, 1, 1], [1, 1, 1]], 60, 14)],
)
def test_two_steps_reach_a_girth_that_one_lifting_cannot(base, lifting, girth):
    code = ef.construct("lifted", base=base, lifting=lifting, girth=girth)
    assert code.girth >= girth
    assert 1 < lifting_of(code.H) < lifting
    blocks = code.H.toarray().reshape(len(base), lifting, -1, lifting)
    assert (blocks.sum(axis=1) == np.array(base)[:, :, None]).all()
    assert (blocks.sum(axis=3) == np.array(base)[:, None, :]).all()


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"lifting": 61}, "61 has no factor"),
        ({"girth": 12}, "needs a lifting of at least"),
        ({"fixed": [[0, -1, -1]]}, "cannot keep the shifts of fixed"),
    ],
)
def test_a_girth_that_cannot_be_reached_is_refused_with_the_entry_that_forbids_it(changed, cause):
    with pytest.raises(ef.InputError, match=f"the entry 3 in row 1, column 2 of base forces .* 6 .*{cause}"):
        ef.construct("lifted", **{"base": [[1, 3, 2]], "lifting": 64, "girth": 8} | changed)


@given(hnp.arrays(int, (3, 4), elements=st.sampled_from([0, 0, 1, 1, 1, 2, 3]), fill=st.nothing()), st.integers(0, 99))
@settings(max_examples=200)
def test_no_lifting_beats_the_bounds(base, seed):
    base[0, 0] = max(base[0, 0], 1)
    generator = np.random.default_rng(seed)
    for lifting in (5, 40, 1009):
        shifts = [[generator.choice(lifting, count, replace=False).tolist() for count in row] for row in base]
        girth = ef.construct("quasi-cyclic", shifts=shifts, lifting=lifting).girth or 64
        assert lifting_lower_bound(base, girth) <= lifting
        if cycle := inevitable_cycle(base):
            assert girth <= cycle.length
