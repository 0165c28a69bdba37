"""Rank the error events by their distance to the error boundary (step 2)."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

run_step_in_worker(snakemake, "steps:rank")
