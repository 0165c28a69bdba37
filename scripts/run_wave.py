"""One wave of a stage."""

from errorfloor.workflow.jobs import job
from errorfloor.workflow.stages import run_wave

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    run_wave(snakemake.input.stage, snakemake.output[0], int(snakemake.wildcards.wave), snakemake.threads)
