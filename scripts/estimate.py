"""Estimate the error rates at one value of Eb/N0 or p by importance sampling (step 3)."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

run_step_in_worker(snakemake, "curves:estimate", point=snakemake.wildcards.point)
