"""One task of shards."""

from errorfloor.workflow.jobs import job
from errorfloor.workflow.stages import run_task

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    run_task(snakemake.input[0], snakemake.output[0], snakemake.threads)
