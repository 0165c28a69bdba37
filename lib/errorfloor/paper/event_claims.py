"""What the paper claims of steps one and two."""

from collections.abc import Iterator

import numpy as np

from errorfloor.codes.shapes import events_of, incidence, row_sums
from errorfloor.paper.claim import COUNT, DISTANCE, Claim, counted, listed, near
from errorfloor.paper.drawings import drawn_sets
from errorfloor.paper.plan import CLASS_TABLES
from errorfloor.paper.run import Run, printed, trapping_sets
from errorfloor.tables import Tables

MACKAY = "mackay-1008"
MARGULIS = "margulis-2640"
RAMANUJAN = "ramanujan-4896"


def of_the_search(run: Run, tables: Tables) -> Iterator[Claim]:
    yield from _of_the_impulses(run)
    yield from _of_the_class_tables(tables)
    yield from _of_the_long_searches(tables)
    yield from _of_other_codes(run, tables)


def _of_the_impulses(run: Run) -> Iterator[Claim]:
    paper = printed()
    small = run.decoder("mackay-96", "search").code
    odd = [(np.flatnonzero(small.H[:, list(each)].sum(axis=1) % 2) + 1).tolist() for each in drawn_sets(run)]
    yield Claim(
        matrices=("mackay-96",),
        claim="The unsatisfied checks of the two drawn sets",
        paper="; ".join(map(listed, paper["unsatisfied_checks"])),
        ours="; ".join(map(listed, odd)),
        holds=odd == paper["unsatisfied_checks"],
    )
    searches = {"mackay-96": "search", MACKAY: "classes_1"}
    counts = [run.table("search", *each).attrs["decodings"] for each in searches.items()]
    theirs = list(paper["decodings"].values())
    yield Claim(
        matrices=tuple(searches),
        claim="Impulses of the (96,48) and (1008,504) codes",
        paper=listed(theirs),
        ours=listed(counts),
        holds=counts == theirs,
    )
    code = run.decoder(MACKAY).code
    sets = trapping_sets(run.table("search", MACKAY, "classes_3"))
    members = incidence(code, events_of(code, sets))
    touched = members @ code.by_bit
    touched.data = (touched.data > 1).astype(np.int32)
    paired = members.multiply(touched @ code.H).tocsr()  # of each member: its checks that hold another
    holding = int((row_sums(paired, paired.data == code.bit_degrees[paired.indices]) > 0).sum())
    yield Claim(
        matrices=(MACKAY,),
        claim="Theorem 1: a set with a > b holds a whole impulse",
        paper="all",
        ours=f"{holding} of {len(sets)} found",
        holds=holding == len(sets),
        why="Its proof assumes that no bit has two unsatisfied checks.",
    )


def _of_the_class_tables(tables: Tables) -> Iterator[Claim]:
    firsts = [tables[name].head(3) for name in CLASS_TABLES]
    yield Claim(
        matrices=(MACKAY,),
        claim="The (6,2), (4,2) and (8,2) sets are the same at all three ε₁",
        paper="; ".join(listed(each["paper_multiplicity"]) for each in firsts),
        ours="; ".join(listed(each["multiplicity"]) for each in firsts),
        holds=all((each["multiplicity"] == each["paper_multiplicity"]).all() for each in firsts),
    )
    sums = [[int(tables[name][key].sum()) for name in CLASS_TABLES] for key in ("multiplicity", "paper_multiplicity")]
    yield Claim(
        matrices=(MACKAY,),
        claim="Events in the three class tables",
        paper=listed(sums[1]),
        ours=listed(sums[0]),
        holds=near(sums[0], sums[1], COUNT),
        why="The weaker classes come from chaotic decodings, and move with rounding.",
    )


def _of_the_long_searches(tables: Tables) -> Iterator[Claim]:
    roots, words = printed()["longest_sample"].values()
    reasons = {
        "takeshita-16384": (
            f"The paper's is scaled up from the {words} words that {roots} roots found, so it is uncertain by "
            f"{words**-0.5:.0%}. Ours is from every root, by symmetry, but these impulses miss some words."
        )
    }
    for row in tables["long_searches"].itertuples():
        yield Claim(
            matrices=(row.matrix,),
            claim=f"The lightest codewords of {row.code}",
            paper=f"{row.paper_count} of weight {row.paper_weight}",
            ours=f"{row.count} of weight {listed([row.weight])}",
            holds=row.weight == row.paper_weight and near(row.count, row.paper_count, COUNT),
            why=reasons.get(row.matrix, ""),
        )


def _of_other_codes(run: Run, tables: Tables) -> Iterator[Claim]:
    paper = printed()
    found = run.table("search", MARGULIS)
    size = paper["margulis_multiplicity"]
    yield Claim(
        matrices=(MARGULIS,),
        claim="Margulis: the search finds all (12,4) sets, but not all (14,4)",
        paper=f"{size}; fewer",
        ours=f"{counted(found, 12, 4)}; {counted(found, 14, 4)}",
        holds=counted(found, 12, 4) == size > counted(found, 14, 4),
        note="Under exact symmetry a search finds all of an orbit or none. The automatic search finds both.",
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
        claim="Cole's (504,252) code: its (10,2) and (12,2) sets",
        paper=listed(table["paper_multiplicity"][:2]),
        ours=listed(table["multiplicity"][:2]),
        holds=near(table["multiplicity"][:2], table["paper_multiplicity"][:2], COUNT),
    )


def _class_means(run: Run, ebn0: float) -> list[float]:
    table = run.measured("distances").query("matrix == @MACKAY and clipped and ebn0_db == @ebn0")
    means = table.groupby(["a", "b"])["d2"].mean()
    return [means.get((a, b), np.nan) for a, b, *_ in printed()["classes"]["classes_3"][:4]]


def of_the_distances(run: Run, tables: Tables) -> Iterator[Claim]:
    yield from _of_mackays_distances(run, tables)
    yield from _of_the_ranked_lists(run, tables)


def _of_mackays_distances(run: Run, tables: Tables) -> Iterator[Claim]:
    sets = tables["verification"].dropna(subset="paper_d2")
    yield Claim(
        matrices=(MACKAY,),
        claim="d² of the five sets at 4 dB",
        paper=listed(sets["paper_d2"], ".2f"),
        ours=listed(sets["d2"], ".2f"),
        holds=near(sets["d2"], sets["paper_d2"], DISTANCE),
        note="Only with the clip; see below.",
    )
    theirs = tables["classes_3"]["paper_d2_mean"][:4]
    caption = printed()["caption_ebn0"]
    means = _class_means(run, caption)
    above = _class_means(run, caption + 1)
    yield Claim(
        matrices=(MACKAY,),
        claim=f"Mean d² of (6,2), (4,2), (8,2) and (10,2) at {caption} dB",
        paper=listed(theirs, ".2f"),
        ours=listed(means, ".2f"),
        holds=near(means, theirs, DISTANCE),
        why=f"They are those of {caption + 1} dB: {listed(above, '.2f')}." if near(above, theirs, DISTANCE) else "",
    )
    weak = tables["classes_3"].query("b == 4 and paper_multiplicity > 100")
    explains = near(weak["d2_mean_own"], weak["paper_d2_mean"], COUNT)
    yield Claim(
        matrices=(MACKAY,),
        claim=f"Mean d² of {', '.join(weak['class'])} in the third class table",
        paper=listed(weak["paper_d2_mean"], ".2f"),
        ours=listed(weak["d2_mean"], ".2f"),
        holds=near(weak["d2_mean"], weak["paper_d2_mean"], DISTANCE),
        why=f"By the paper's rule for a failure they are {listed(weak['d2_mean_own'], '.2f')}; see below."
        if explains
        else "",
    )


def _of_the_ranked_lists(run: Run, tables: Tables) -> Iterator[Claim]:
    literal = trapping_sets(run.measured("readings").query("matrix == 'peg-504'"))["multiplicity"].sum()
    swapped = printed()["steps"]["cole-504"]["events"]
    reasons = {
        MACKAY: "The paper's count is that of its third class table, and so of another search; see below.",
        MARGULIS: "Ours has no (14,4) sets.",
        "peg-504": (
            f"That seems to be the count of Cole's code, and this code's {swapped}; see below. "
            f"Perhaps this search did use the text's 1 − ε₁, which finds {literal}."
        ),
    }
    for row in tables["step_two"].query("not stand_in").itertuples():
        yield Claim(
            matrices=(row.matrix,),
            claim=f"Events of {row.code}",
            paper=str(row.paper_events),
            ours=str(row.events),
            holds=near(row.events, row.paper_events, COUNT),
            why=reasons.get(row.matrix, ""),
        )
    measured = run.measured("distances").query("clipped")
    for row in tables["step_two"].itertuples():
        own = measured[measured["matrix"] == row.matrix]
        if row.matrix == MARGULIS:  # the class that the search is sure to find
            own = own[own["a"] == 12]
        least = own.groupby("ebn0_db")["d2"].min()
        fitting = least[(least / row.paper_d2_min - 1).abs() <= DISTANCE]
        where = "; ".join(f"{d2:.2f} at {ebn0:g} dB" for ebn0, d2 in fitting.items())
        yield Claim(
            matrices=(row.matrix,),
            claim=f"The least d² of {row.code}",
            paper=f"{row.paper_d2_min:.2f}",
            ours=f"{row.d2_min:.2f} at {row.ebn0:g} dB",
            holds=near(row.d2_min, row.paper_d2_min, DISTANCE),
            why=f"The paper gives no Eb/N0, and d² moves with it: {where}." if where else "",
        )
