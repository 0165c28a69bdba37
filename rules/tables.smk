"""The result tables. Each is short work, and is done on the submitting host.

They are scripts, since Snakemake hands the wildcards of a `run` block to a shell, and those are the user's names.
"""


rule search_table:
    """Step 1."""
    input:
        stage_inputs("search"),
    output:
        files(STUDY, "search.parquet", "search.yaml", "matrix.npz"),
    log:
        str(LOGS / "{code}" / "{decoder}" / "search_table.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    priority: 2  # a provisional report waits for it
    resources:
        mem_mb=memory(1500),
        runtime=minutes(10),
    script:
        "../scripts/tables.py"


rule event_tables:
    """Step 2."""
    input:
        stage_inputs("rank"),
    output:
        files(STUDY, "events.parquet", "classes.parquet"),
    log:
        str(LOGS / "{code}" / "{decoder}" / "event_tables.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    priority: 2  # a provisional report waits for it
    resources:
        mem_mb=memory(1500),
        runtime=minutes(10),
    script:
        "../scripts/tables.py"


rule monte_carlo_tables:
    """Plain Monte Carlo."""
    input:
        stage_inputs("monte-carlo"),
    output:
        files(STUDY, *MONTE_CARLO),
    log:
        str(LOGS / "{code}" / "{decoder}" / "monte_carlo_tables.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500),
        runtime=minutes(10),
    script:
        "../scripts/tables.py"


rule estimate_tables:
    """Step 3, checked against Monte Carlo."""
    input:
        stage_inputs("estimate"),
        files(STUDY, "monte_carlo.parquet"),
    output:
        files(STUDY, *ESTIMATE),
    log:
        str(LOGS / "{code}" / "{decoder}" / "estimate_tables.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500),
        runtime=minutes(10),
    script:
        "../scripts/tables.py"
