"""Join the estimates at all points of the error-rate curve into tables, and compare them with plain Monte Carlo."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

run_step_in_worker(snakemake, "curves:tables")
