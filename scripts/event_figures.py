"""The figures of steps 1 and 2."""

from pathlib import Path

from errorfloor.reporting.figures import of_events
from errorfloor.workflow.jobs import job

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    of_events(Path(snakemake.output[0]).parent)
