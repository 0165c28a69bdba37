"""Search for the error events of one code and decoder (step 1)."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

run_step_in_worker(snakemake, "steps:search")
