"""The figures of step 3."""

from pathlib import Path

from errorfloor.reporting.figures import of_rates
from errorfloor.workflow.jobs import job

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    of_rates(Path(snakemake.output[0]).parent)
