"""Decode one job's share of the frames of a step that is spread over many jobs, and store the results."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

step = snakemake.wildcards.step
number = int(snakemake.wildcards.number)
run_step_in_worker(snakemake, "spreading:run_task", step=step, number=number, done=snakemake.output[0])
