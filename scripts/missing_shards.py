"""Run a step as far as its stored results allow, and list the batches of frames that other jobs must decode next."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

step = snakemake.wildcards.step
number = int(snakemake.wildcards.number)
run_step_in_worker(snakemake, "spreading:list_missing", step=step, number=number, listing=snakemake.output[0])
