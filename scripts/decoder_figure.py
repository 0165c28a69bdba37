"""One code's decoders in one figure."""

from pathlib import Path

from errorfloor.reporting.figures import of_decoders
from errorfloor.workflow.jobs import job

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    of_decoders([Path(file).parent for file in snakemake.input[:-1]])
