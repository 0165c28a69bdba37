"""Checks of what Cole et al. (2006) claim about finding trapping sets (section 3) and ranking them (section 4).

Each claim is paired with errorfloor's result. Sets are ranked by d², the squared length of the least equal shift of all
a set's received values that makes the decoder fail. The argument `tables` holds our versions of their tables, by name.

The *class tables* are their three tables of the (a,b) classes that a search finds in their (1008,504) code. The search
decodes frames with a few strongly wrong bits, and the magnitude ε₁ of that error is 3, 3.5 and 4 in the three tables.
"""

from collections.abc import Iterator

import numpy as np

from errorfloor.codes.shapes import events_of, incidence, row_sums
from errorfloor.paper.claim import COUNT_TOLERANCE, DISTANCE_TOLERANCE, Claim, agree_within, count_class, format_values
from errorfloor.paper.drawings import example_sets
from errorfloor.paper.plan import CLASS_TABLES
from errorfloor.paper.run import Run, paper_values, trapping_sets
from errorfloor.tables import Tables

MACKAY = "mackay-1008"
MARGULIS = "margulis-2640"
RAMANUJAN = "ramanujan-4896"


def search_claims(run: Run, tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about what their search for trapping sets finds, each with our result."""
    yield from _impulse_claims(run)
    yield from _class_table_claims(tables)
    yield from _long_code_claims(tables)
    yield from _other_code_claims(run, tables)


def _impulse_claims(run: Run) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about the basis of their search for trapping sets, each with our result.

    The search decodes error impulses, which are noiseless frames with a few strongly wrong bits. The claims concern the
    unsatisfied checks of two example sets, the number of impulses, and their Theorem 1: every (a,b) set with a > b
    contains all the wrong bits of some impulse.
    """
    paper = paper_values()
    small = run.decoder("mackay-96", "search").code
    odd = [(np.flatnonzero(small.H[:, list(bits)].sum(axis=1) % 2) + 1).tolist() for bits in example_sets(run)]
    yield Claim(
        matrices=("mackay-96",),
        claim="The unsatisfied checks of the two example sets of the (96,48) code",
        paper="; ".join(map(format_values, paper["unsatisfied_checks"])),
        ours="; ".join(map(format_values, odd)),
        holds=odd == paper["unsatisfied_checks"],
    )
    searches = {"mackay-96": "search", MACKAY: "classes_1"}
    counts = [run.table("search", *entry).attrs["decodings"] for entry in searches.items()]
    theirs = list(paper["decodings"].values())
    yield Claim(
        matrices=tuple(searches),
        claim="The number of impulses that the search decodes on the (96,48) and (1008,504) codes",
        paper=format_values(theirs),
        ours=format_values(counts),
        holds=counts == theirs,
    )
    code = run.decoder(MACKAY).code
    sets = trapping_sets(run.table("search", MACKAY, "classes_3"))
    members = incidence(code, events_of(code, sets))
    touched = members @ code.by_bit
    touched.data = (touched.data > 1).astype(np.int32)
    paired = members.multiply(touched @ code.H).tocsr()  # for each bit of a set: its checks with another such bit
    holding = int((row_sums(paired, paired.data == code.bit_degrees[paired.indices]) > 0).sum())
    yield Claim(
        matrices=(MACKAY,),
        claim="Theorem 1: every (a,b) set with a > b contains all four bits of some impulse",
        paper="all",
        ours=f"{holding} of {len(sets)} found",
        holds=holding == len(sets),
        why="The paper's proof assumes that no bit has two unsatisfied checks.",
    )


def _class_table_claims(tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about how many trapping sets three searches of a (1008,504) code find."""
    firsts = [tables[name].head(3) for name in CLASS_TABLES]
    yield Claim(
        matrices=(MACKAY,),
        claim="The numbers of (6,2), (4,2) and (8,2) sets are the same at ε₁ = 3, 3.5 and 4",
        paper="; ".join(format_values(table["paper_multiplicity"]) for table in firsts),
        ours="; ".join(format_values(table["multiplicity"]) for table in firsts),
        holds=all((table["multiplicity"] == table["paper_multiplicity"]).all() for table in firsts),
    )
    sums = [[int(tables[name][key].sum()) for name in CLASS_TABLES] for key in ("multiplicity", "paper_multiplicity")]
    yield Claim(
        matrices=(MACKAY,),
        claim="The number of events in each of the three class tables",
        paper=format_values(sums[1]),
        ours=format_values(sums[0]),
        holds=agree_within(sums[0], sums[1], COUNT_TOLERANCE),
        why="The less harmful classes are found by chaotic decodings, so their counts change with rounding.",
    )


def _long_code_claims(tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) on the weight and number of three long codes' least-weight codewords."""
    roots, words = paper_values()["longest_sample"].values()
    reasons = {
        "takeshita-16384": (
            f"The paper extrapolates its count from {words} codewords found at {roots} root bits, so that count is "
            f"uncertain by {words**-0.5:.0%}. We cover every root bit, by symmetry, but these impulses miss some "
            "codewords."
        )
    }
    for row in tables["long_searches"].itertuples():
        yield Claim(
            matrices=(row.matrix,),
            claim=f"The least-weight codewords found in {row.code}",
            paper=f"{row.paper_count} of weight {row.paper_weight}",
            ours=f"{row.count} of weight {format_values([row.weight])}",
            holds=row.weight == row.paper_weight and agree_within(row.count, row.paper_count, COUNT_TOLERANCE),
            why=reasons.get(row.matrix, ""),
        )


def _other_code_claims(run: Run, tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) on trapping sets of the Margulis, (4,8)-regular and (504,252) codes."""
    paper = paper_values()
    found = run.table("search", MARGULIS)
    size = paper["margulis_multiplicity"]
    yield Claim(
        matrices=(MARGULIS,),
        claim="On the Margulis code the search finds all (12,4) sets, but not all (14,4) sets",
        paper=f"{size}; fewer",
        ours=f"{count_class(found, 12, 4)}; {count_class(found, 14, 4)}",
        holds=count_class(found, 12, 4) == size > count_class(found, 14, 4),
        note=(
            "Our search uses the code's symmetry, so it finds either all equivalent sets or none. "
            "With automatic settings it finds both classes."
        ),
    )
    nearest = run.table("classes", "mackay-4-8").iloc[0]
    yield Claim(
        matrices=("mackay-4-8",),
        claim="The dominant event of the (4,8) code",
        paper="one ({},{}) set".format(*paper["weight_four_class"]),
        ours=f"{nearest['multiplicity']:.0f} of ({nearest['a']:.0f},{nearest['b']:.0f})",
        holds=[nearest["a"], nearest["b"]] == paper["weight_four_class"],
    )
    table = tables["classes_504"]
    yield Claim(
        matrices=("cole-504",),
        claim="The numbers of (10,2) and (12,2) sets of Cole's (504,252) code",
        paper=format_values(table["paper_multiplicity"][:2]),
        ours=format_values(table["multiplicity"][:2]),
        holds=agree_within(table["multiplicity"][:2], table["paper_multiplicity"][:2], COUNT_TOLERANCE),
    )


def _class_means(run: Run, ebn0: float) -> list[float]:
    """Return our mean d² at `ebn0` dB for the (6,2), (4,2), (8,2) and (10,2) trapping sets of MacKay's (1008,504) code.

    d² is the squared length of the least equal shift of all a set's received values that makes the decoder fail. A
    class that was not measured gives NaN.
    """
    table = run.measurement("distances").query("matrix == @MACKAY and clipped and ebn0_db == @ebn0")
    means = table.groupby(["a", "b"])["d2"].mean()
    return [means.get((a, b), np.nan) for a, b, *_ in paper_values()["classes"]["classes_3"][:4]]


def distance_claims(run: Run, tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about how easily trapping sets make the decoder fail, with our results.

    Their measure is d², the squared length of the least equal shift of all a set's received values that causes a
    failure.
    """
    yield from _mackay_distance_claims(run, tables)
    yield from _step_two_claims(run, tables)


def _mackay_distance_claims(run: Run, tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about d² for the trapping sets of MacKay's (1008,504) code.

    d² is the squared length of the least equal shift of all a set's received values that makes the decoder fail.
    """
    sets = tables["verification"].dropna(subset="paper_d2")
    yield Claim(
        matrices=(MACKAY,),
        claim="d² of the five sets at 4 dB",
        paper=format_values(sets["paper_d2"], ".2f"),
        ours=format_values(sets["d2"], ".2f"),
        holds=agree_within(sets["d2"], sets["paper_d2"], DISTANCE_TOLERANCE),
        note="They agree only if check messages are clipped; see correction 2.",
    )
    theirs = tables["classes_3"]["paper_d2_mean"][:4]
    caption = paper_values()["caption_ebn0"]
    means = _class_means(run, caption)
    above = _class_means(run, caption + 1)
    yield Claim(
        matrices=(MACKAY,),
        claim=f"Mean d² of (6,2), (4,2), (8,2) and (10,2) at {caption} dB",
        paper=format_values(theirs, ".2f"),
        ours=format_values(means, ".2f"),
        holds=agree_within(means, theirs, DISTANCE_TOLERANCE),
        why=f"The paper's values match ours at {caption + 1} dB: {format_values(above, '.2f')}; see correction 4."
        if agree_within(above, theirs, DISTANCE_TOLERANCE)
        else "",
    )
    weak = tables["classes_3"].query("b == 4 and paper_multiplicity > 100")
    explains = agree_within(weak["d2_mean_own"], weak["paper_d2_mean"], COUNT_TOLERANCE)
    explanation = (
        "If only failures that end on the event itself count, ours are "
        f"{format_values(weak['d2_mean_own'], '.2f')}; see correction 5."
    )
    yield Claim(
        matrices=(MACKAY,),
        claim=f"Mean d² of {', '.join(weak['class'])} in the third class table",
        paper=format_values(weak["paper_d2_mean"], ".2f"),
        ours=format_values(weak["d2_mean"], ".2f"),
        holds=agree_within(weak["d2_mean"], weak["paper_d2_mean"], DISTANCE_TOLERANCE),
        why=explanation if explains else "",
    )


def _step_two_claims(run: Run, tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about each code's number of ranked error events, and their least d².

    d² is the squared length of the least equal shift of all an event's received values that makes the decoder fail. The
    number of events is compared only where we have the matrix that they used, and not a substitute.
    """
    literal = trapping_sets(run.measurement("readings").query("matrix == 'peg-504'"))["multiplicity"].sum()
    swapped = paper_values()["steps"]["cole-504"]["events"]
    reasons = {
        MACKAY: "The paper's count is the total of its third class table, which comes from another search; see below.",
        MARGULIS: "Our search, with the paper's settings, finds no (14,4) sets.",
        "peg-504": (
            f"The paper seems to have swapped this count with that of Cole's code, {swapped}; see correction 8. "
            f"Perhaps this search did use 1 − ε₁ as the text says (correction 3), with which we find {literal}."
        ),
    }
    for row in tables["step_two"].query("not stand_in").itertuples():
        yield Claim(
            matrices=(row.matrix,),
            claim=f"The number of events that step 2 ranks for {row.code}",
            paper=str(row.paper_events),
            ours=str(row.events),
            holds=agree_within(row.events, row.paper_events, COUNT_TOLERANCE),
            why=reasons.get(row.matrix, ""),
        )
    measured = run.measurement("distances").query("clipped")
    for row in tables["step_two"].itertuples():
        own = measured[measured["matrix"] == row.matrix]
        if row.matrix == MARGULIS:  # compare only the (12,4) sets, which the search is sure to find
            own = own[own["a"] == 12]
        least = own.groupby("ebn0_db")["d2"].min()
        fitting = least[(least / row.paper_d2_min - 1).abs() <= DISTANCE_TOLERANCE]
        where = "; ".join(f"{d2:.2f} at {ebn0:g} dB" for ebn0, d2 in fitting.items())
        yield Claim(
            matrices=(row.matrix,),
            claim=f"The least d² of {row.code}",
            paper=f"{row.paper_d2_min:.2f}",
            ours=f"{row.d2_min:.2f} at {row.ebn0:g} dB",
            holds=agree_within(row.d2_min, row.paper_d2_min, DISTANCE_TOLERANCE),
            why=f"The paper does not give the Eb/N0, on which d² depends. We get {where}." if where else "",
        )
