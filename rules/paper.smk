"""The rules that reproduce the paper's tables and figures and check its claims, for a config with a `paper` section."""


include: "common/paper.smk"


rule paper_measurements:
    """Measure what the three steps do not give: other readings of the paper's text, and the error boundary's shape.

    The shape is measured as the events' distances against Eb/N0, and as the boundary's course in a plane.
    """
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
    """Write the paper's tables and figures from our results, and the page that checks each of its claims."""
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
