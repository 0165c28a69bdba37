"""The files of the rules in `../paper.smk`, and the hashes that tell whether those files are up to date."""

from errorfloor.paper.plan import FIGURES as PAPER_FIGURES
from errorfloor.paper.plan import MEASURED, MEASUREMENTS, PAPER_METHOD
from errorfloor.paper.plan import TABLES as PAPER_TABLES

MEASUREMENT_FILES = [str(RESULTS / "measurements" / f"{name}.parquet") for name in MEASUREMENTS]
PAPER_PAGES = [str(RESULTS / "tables" / f"{name}.md") for name in PAPER_TABLES]
PAPER_PICTURES = [str(RESULTS / "figures" / f"{name}.png") for name in PAPER_FIGURES]
PAPER_FILES = [str(RESULTS / "paper.md")]
PAPER_FILES += [str(RESULTS / "tables" / f"{name}.{kind}") for name in PAPER_TABLES for kind in ("parquet", "tex")]
PAPER_FILES += [str(RESULTS / "figures" / f"{name}.pdf") for name in PAPER_FIGURES]


def measured_tables(_):
    """Return the paths of the tables of error events that the rule `paper_measurements` reads."""
    tables = [(study_key, table) for study_key in MEASURED for table in ("events", "search")]
    tables.append((("margulis-2640", PAPER_METHOD), "new_events"))
    return [file_of((PROJECT.plan.name(*study_key), "bp"), f"{table}.parquet") for study_key, table in tables]


def measurements_key(_):
    return outdated.source_hash("paper.measurements:measure")


def paper_key(_):
    source = outdated.source_hash("paper.page:write_all", "paper.run:Run", "paper.plan:Plan")
    return digest(source, PROJECT.plan.section)
