"""The paper's tables, figures and claims, for a config with a `paper` section."""


include: "common/paper.smk"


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
