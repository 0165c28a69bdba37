"""The paper's tables, figures and claims, for a config with a `paper` section."""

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
    tables = [(each, table) for each in MEASURED for table in ("events", "search")]
    tables.append((("margulis-2640", PAPER_METHOD), "new_events"))
    return [file_of((PROJECT.plan.name(*each), "bp"), f"{table}.parquet") for each, table in tables]


def measurements_key(_):
    return outdated.source_hash("paper.measurements:measure")


def paper_key(_):
    return digest(outdated.source_hash("paper.page:write_all", "paper.run:Run", "paper.plan:Plan"), PROJECT.plan.section)


rule paper_measurements:
    """Other readings of the text, distances along Eb/N0, and the error boundary in a plane."""
    input:
        measured_tables,
        outdated=unless_made_under(measurements_key, *MEASUREMENT_FILES),
    output:
        MEASUREMENT_FILES,
    params:
        section=PROJECT.plan.section,
        decoders=PROJECT.config["decoders"],
        key=measurements_key,
    log:
        str(LOGS / "paper_measurements.log"),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=lambda wildcards, attempt: attempt * 2 * resources.LEAST_MEGABYTES,
        runtime=lambda wildcards, attempt: attempt * resources.LEAST_MINUTES,
    script:
        "../scripts/paper_measurements.py"


rule paper:
    """The tables, the figures and the page of claims."""
    input:
        lambda _: [file_of(file.parent.parts, file.name) for file in PROJECT.plan.files],
        MEASUREMENT_FILES,
        outdated=unless_made_under(paper_key, *PAPER_FILES, *PAPER_PAGES, *PAPER_PICTURES),
    output:
        PAPER_FILES,
        [report(file, category="The paper") for file in PAPER_PAGES + PAPER_PICTURES],
    params:
        section=PROJECT.plan.section,
        decoders=PROJECT.config["decoders"],
        key=paper_key,
    log:
        str(LOGS / "paper.log"),
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/paper.py"
