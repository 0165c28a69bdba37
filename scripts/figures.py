"""Some figures of one code with one decoder."""

from errorfloor.workflow.workers import run_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

params = snakemake.params
run_in_worker(snakemake, f"drawing:{params.task}", folder=params.folder, key=params.key)
