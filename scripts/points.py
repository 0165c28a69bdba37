"""Choose the values of Eb/N0 or p for the error-rate curve unless the config lists them, and estimate each roughly."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

run_step_in_worker(snakemake, "curves:points")
