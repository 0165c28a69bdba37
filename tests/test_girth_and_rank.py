"""The girth and the rank equal those of slow and independent methods, with and without circulants."""

import math

import igraph
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import errorfloor as ef
from errorfloor.cli import main
from errorfloor.codes import polynomials, rank
from errorfloor.codes.lifting import lift, lifting_of
from errorfloor.codes.rank import matrix_rank, quasi_cyclic_rank

SEEDS = st.integers(0, 2**32)


def textbook_rank(H):
    basis = {}
    for columns in sp.lil_matrix(H).rows:
        row = sum(1 << int(column) for column in columns)
        while row.bit_length() in basis:
            row ^= basis[row.bit_length()]
        if row:
            basis[row.bit_length()] = row
    return len(basis)


def igraph_girth(H):
    ones = H.tocoo()
    girth = igraph.Graph(edges=np.column_stack([ones.row, H.shape[0] + ones.col])).girth()
    return girth if 0 < girth < math.inf else None


def random_circulants(seed, lifting, most_edges):
    """Return a random quasi-cyclic parity-check matrix, with at most `most_edges` shifts in each block.

    In some matrices all shifts have a common factor, and in some the last block row is a shifted copy of another.
    """
    generator = np.random.default_rng(seed)
    shape = generator.integers(1, [6, 8])
    allowed = np.arange(0, lifting, generator.choice([1, 1, 2, 3, 4]))
    counts = generator.integers(generator.integers(2), most_edges + 1, shape).clip(max=len(allowed))
    counts[0, 0] = 1
    table = [[generator.choice(allowed, count, replace=False).tolist() for count in row] for row in counts]
    if generator.random() < 0.25:
        table.append([[(shift + 1) % lifting for shift in cell] for cell in table[-1]])
    return ef.Code(lift(table, lifting)).H


@given(SEEDS, st.integers(1, 60), st.integers(1, 60), st.floats(0.5, 3))
@settings(max_examples=300)
def test_the_girth_of_a_sparse_matrix_is_that_of_igraph(seed, m, n, degree):
    H = np.random.default_rng(seed).random((m, n)) < degree / max(m, n)
    H[0, 0] = True
    code = ef.Code(H)
    assert code.girth == igraph_girth(code.H)


@given(SEEDS, st.integers(1, 200), st.integers(1, 2))
@settings(max_examples=300)
def test_the_girth_of_circulants_is_that_of_igraph_in_any_order_and_with_one_more_edge(seed, lifting, most_edges):
    H = random_circulants(seed, lifting, most_edges)
    generator = np.random.default_rng(seed)
    shuffled = H[generator.permutation(H.shape[0])]
    assert lifting_of(H) >= lifting
    assert ef.Code(H).girth == ef.Code(shuffled).girth == igraph_girth(H)
    changed = H.tolil()
    changed[-1, generator.integers(H.shape[1])] = 1
    assert ef.Code(changed).girth == igraph_girth(changed)


def test_two_block_rows_and_columns_with_one_shift_are_a_single_cycle():
    code = ef.construct("quasi-cyclic", shifts=[[0, 0], [0, 1]], lifting=50_000)
    assert (code.girth, code.k) == (200_000, 1)


@given(SEEDS, st.integers(1, 130), st.integers(1, 3))
@settings(max_examples=300)
def test_the_rank_of_circulants_is_that_of_textbook_elimination(seed, lifting, most_edges):
    H = random_circulants(seed, lifting, most_edges)
    assert quasi_cyclic_rank(H, lifting) == matrix_rank(H) == textbook_rank(H)


@pytest.mark.parametrize("lifting", [512, 1023, 2111, 2400])
@pytest.mark.parametrize("seed", range(4))
def test_the_rank_of_large_circulants_is_that_of_textbook_elimination(seed, lifting):
    H = random_circulants(seed, lifting, 1 + seed % 2)
    assert matrix_rank(H) == textbook_rank(H)


@pytest.mark.parametrize(("rows", "columns", "prime"), [(3, 6, 1009), (4, 24, 27_103)])
def test_an_array_code_has_its_known_rank_and_girth(rows, columns, prime):
    """An array code's only dependent checks arise because each block row sums to all ones. Its girth is 6."""
    code = ef.construct("quasi-cyclic", shifts=np.outer(range(rows), range(columns)).tolist(), lifting=prime)
    assert (code.n - code.k, code.girth) == (rows * prime - (rows - 1), 6)


def test_info_gives_the_other_facts_if_the_rank_needs_too_much_memory(tmp_path, monkeypatch, capsys):
    H = ef.construct("tanner").H
    ef.write_code(ef.Code(H), tmp_path / "H.alist")
    monkeypatch.setattr(rank, "MAX_DENSE_BYTES", 0)
    assert main(["info", str(tmp_path / "H.alist")]) == 0
    facts = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert [facts[name] for name in ("n", "girth", "k", "rate")] == ["155", "8", "unknown", "unknown"]
    assert "too large and too dense" in facts["warning"]
    stated = ef.Code(H, rate=0.4).info()
    assert (stated["k"], stated["rate"]) == (None, 0.4)


def long_division(a, b):
    quotient = 0
    while (power := a.bit_length() - b.bit_length()) >= 0:
        quotient ^= 1 << power
        a ^= b << power
    return quotient, a


@given(st.randoms(use_true_random=True), st.integers(1, 12_000), st.integers(1, 12_000), st.integers(1, 500))
@settings(max_examples=30)
def test_polynomials_follow_long_division_and_euclid(generator, one, other, shared):
    a, b, factor = (generator.getrandbits(size) | 1 for size in (one, other, shared))
    product = polynomials.multiply(a, factor)
    assert long_division(product, factor) == (a, 0)
    a, b = product, polynomials.multiply(b, factor)
    assert polynomials.divide(a, b) == long_division(a, b)
    divisor, transform = polynomials.extended_gcd(a, b)
    assert polynomials.apply(transform, a, b) == (divisor, 0)
    while b:
        a, b = b, long_division(a, b)[1]
    assert divisor == a
