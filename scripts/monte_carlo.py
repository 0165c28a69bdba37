"""Count the errors of one code and decoder by plain Monte Carlo, and write the tables."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

run_step_in_worker(snakemake, "steps:monte_carlo")
