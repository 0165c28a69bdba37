"""The result tables. Each is short work, and is done on the submitting host."""


rule search_table:
    """Step 1."""
    input:
        stage_inputs("search", "tables", lambda study: [study.search]),
    output:
        files(STUDY, "search.parquet", "search.yaml", "matrix.npz"),
    log:
        str(LOGS / "{code}" / "{decoder}" / "search_table.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500),
        runtime=minutes(0, 10),
    script:
        "../scripts/tables.py"


rule event_tables:
    """Step 2."""
    input:
        stage_inputs("events", "tables", lambda study: [study.rank]),
    output:
        files(STUDY, "events.parquet", "classes.parquet"),
    log:
        str(LOGS / "{code}" / "{decoder}" / "event_tables.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500),
        runtime=minutes(0, 10),
    script:
        "../scripts/tables.py"


rule monte_carlo_tables:
    """Plain Monte Carlo."""
    input:
        stage_inputs(
            "monte_carlo",
            "rates",
            lambda study: [study.monte_carlo()],
            needs_grid=lambda study: study.monte_carlo_needs_grid,
        ),
    output:
        files(STUDY, "monte_carlo.parquet"),
        files(STUDY, "monte_carlo_events.parquet", "monte_carlo_failures.parquet"),
    log:
        str(LOGS / "{code}" / "{decoder}" / "monte_carlo_tables.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500),
        runtime=minutes(0, 10),
    script:
        "../scripts/tables.py"


rule estimate_tables:
    """Step 3, checked against Monte Carlo."""
    input:
        stage_inputs(
            "estimate",
            "rates",
            lambda study: study.points(),
            needs_grid=lambda study: study.grid,
        ),
        files(STUDY, "monte_carlo.parquet"),
    output:
        files(STUDY, "estimate.parquet", "composition.parquet"),
        files(STUDY, "new_events.parquet", "estimate_failures.parquet"),
    log:
        str(LOGS / "{code}" / "{decoder}" / "estimate_tables.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500),
        runtime=minutes(0, 10),
    script:
        "../scripts/tables.py"
