"""Step 3: the estimate at one point."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

run_step_in_worker(snakemake, "curves:estimate", point=snakemake.wildcards.point)
