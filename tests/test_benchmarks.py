"""The benchmarks write their own tables into the docs, and the README's headline figures match those tables."""

import re
import runpy
from functools import partial

import pytest
from packaging.version import Version
from runs import ROOT

import errorfloor as ef

page = runpy.run_path(str(ROOT / "benchmarks" / "page.py"))
SLOTS = page["slots"]()
PAPER = " ".join((ROOT / "docs" / "paper.md").read_text("utf-8").split())
LAST_RELEASE = max((path.name for path in (ROOT / "tests" / "releases").iterdir()), key=Version)
# Once this version is pinned as a release, every table must have been made by it.
CURRENT = {ef.__version__, LAST_RELEASE}
TWO_SLOTS = """Before.
<!-- made by a.py first --seeds 1 -->
| old |
<!-- end -->
Between.
<!-- made by a.py second -->
<!-- end -->
"""


def column(table, name):
    return [row[name] for row in SLOTS[table].rows]


def cell(table, key, name):
    [row] = [row for row in SLOTS[table].rows if key in row.values()]
    return row[name]


def span(cells):
    numbers = sorted((text.strip(" ×") for text in cells), key=float)
    return f"{numbers[0]} to {numbers[-1]}"


def agreement(table, words):
    ratios = column(table, "ratio")
    return f"{len(ratios)} {words} {span(ratios)} times"


def shipped_cases():
    rows = SLOTS["shipped-shipped"].rows
    cases = {(row["code"], row["decoder"]) for row in rows}
    missed = {(row["code"], row["decoder"]) for row in rows if row["holds"] != "yes"}
    return f"in {len(cases - missed)} of the {len(cases)} cases"


def calibration():
    total = SLOTS["calibration-published"].rows[-1]
    least, most = (float(ratio) for ratio in re.search(r"\((.*) to (.*)\)", total["frame errors"]).groups())
    points = total["point"].removeprefix("all ")
    ratios = f"{least:.2g} to {most:.2g} times a reference"
    return f"At {points} further points between 1e-9 and 1e-20, estimates are {ratios}, and {total['ok']} of them"


def over_aff3ct(kind):
    return span(column("speed-decoders", f"over AFF3CT's {kind}"))


def test_publishing_replaces_one_table_and_nothing_else(tmp_path):
    path = tmp_path / "page.md"
    path.write_text(TWO_SLOTS)
    page["publish"]("a-second", "| code | rate |\n| --- | --- |\n| a\\1 | 1e-9 |", "9.9", "an abacus", path)

    found = page["slots"](path)
    assert found["a-second"].rows == [{"code": "a\\1", "rate": "1e-9"}]
    assert (found["a-first"].release, found["a-second"].release) == (None, "9.9")
    assert path.read_text().startswith(TWO_SLOTS.removesuffix("<!-- end -->\n"))


@pytest.mark.parametrize("slot", SLOTS.values(), ids=SLOTS)
def test_a_table_has_rows_and_names_a_command_that_exists(slot):
    script, section, *_ = slot.command.split()
    source = (ROOT / "benchmarks" / script).read_text("utf-8")
    assert re.search(rf"^    main\(.*\b{section}\b", source, re.MULTILINE | re.DOTALL)
    assert slot.rows
    assert slot.text.endswith(f", by `{slot.command}`.*\n")


@pytest.mark.parametrize("slot", SLOTS.values(), ids=SLOTS)
def test_a_table_is_of_this_version_or_of_the_last_release(slot):
    assert slot.release in CURRENT, "run `make publish-benchmarks`"


def test_the_papers_page_is_of_this_version_or_of_the_last_release():
    assert any(f", by errorfloor {version}." in PAPER for version in CURRENT), "run `make publish-paper`"


def test_the_headline_figures_are_those_of_the_tables():
    wifi = partial(cell, "curves-curves", "802.11n-1944-r12")
    [improved] = SLOTS["design-improve"].rows
    differ, unchecked = re.search(r"(\d+) differ, and (\d+) cannot be checked", PAPER).groups()
    [first_run] = SLOTS["curves-first"].rows
    [paper_run] = SLOTS["regenerate-paper"].rows
    phrases = [
        f"its first report {first_run['first report, s']} s after installing",
        f"It takes {float(paper_run['CPU minutes']):.0f} CPU minutes",
        f"{differ} come out differently here, and {unchecked} cannot be checked",
        f"takes {cell('curves-curves', 'mackay-1008', 'whole run, s')} s.",
        f"takes {wifi('whole run, s')} s, and its first rough report {wifi('first report, s')} s",
        agreement("validate-right", "estimates on four channels are"),
        agreement("validate-modulated", "under a modulation are"),
        calibration(),
        shipped_cases(),
        agreement("devices-settings", "simulated devices read"),
        f"in {float(cell('design-enumeration', 'margulis-2640', 'CPU s')):.0f} CPU seconds",
        f"{improved['times lower']}-fold in {improved['CPU s']} CPU seconds",
        f"is {float(cell('design-liftings', '802.16e', 'times lower')):.0f} times lower",
        f"{over_aff3ct('sum-product')} times as fast",
        f"{over_aff3ct('min-sum')} times with layered min-sum",
        f"{over_aff3ct('fixed point')} times in fixed point",
    ]
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert [phrase for phrase in phrases if phrase not in readme] == []
