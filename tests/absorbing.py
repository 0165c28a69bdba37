"""An exhaustive count of the (8,8) absorbing sets of a code with bits of degree 6, apart from the search.

In such a set of the kind that the literature counts, every bit has one unsatisfied check and shares each of its other
five with one other bit. So it is a root, five of the root's neighbours, and two more bits.
"""

import numba
import numpy as np


@numba.njit
def _sets_through(root, checks_of, bits_of, adjacent):
    found = [np.zeros(8, np.int64)][:0]
    chosen, cursor = np.full(8, root), np.zeros(7, np.int64)
    strangers = np.zeros((7, 7), np.int64)
    around = np.array([bit for check in checks_of[root] for bit in bits_of[check] if bit != root])
    width, depth = bits_of.shape[1] - 1, 1
    while depth:
        if cursor[depth] >= (depth + 1) * width:
            depth -= 1
            continue
        place = cursor[depth]
        cursor[depth] += 1
        chosen[depth] = around[place]
        new, fits, own = around[place], True, 0
        for earlier in range(1, depth):  # each bit is a stranger to just two of the other seven
            stranger = 1 - adjacent[chosen[earlier], new]
            strangers[depth, earlier] = strangers[depth - 1, earlier] + stranger
            own += stranger
            fits &= strangers[depth, earlier] <= 2
        strangers[depth, depth] = own
        fits &= own <= 2
        if fits and depth < 5:
            depth += 1
            cursor[depth] = (place // width + 1) * width
        elif fits:
            votes = np.zeros(len(adjacent), np.int8)
            for x in chosen[1:6]:
                votes += adjacent[x]
            last = [bit for bit in np.flatnonzero(votes >= 4) if not adjacent[root, bit] and bit != root]
            for at, x in enumerate(last):
                for y in last[:at]:
                    chosen[6], chosen[7] = x, y
                    found.append(np.sort(chosen))
    return found


def count_8_8(H, roots):
    """The sets that hold one of the roots."""
    dense = H.toarray()
    checks_of = np.array([np.flatnonzero(column) for column in dense.T])
    bits_of = np.array([np.flatnonzero(row) for row in dense])
    adjacent = (dense.T.astype(np.float32) @ dense > 0).astype(np.int8)
    np.fill_diagonal(adjacent, 0)
    sets = set()
    for root in roots:
        for bits in _sets_through(root, checks_of, bits_of, adjacent):
            touched = dense[:, bits].sum(axis=1)
            if touched.max() == 2 and (dense[touched == 1][:, bits].sum(axis=0) == 1).all():
                sets.add(tuple(bits.tolist()))
    return sets
