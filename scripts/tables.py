"""The tables of one step."""

from pathlib import Path

from errorfloor.workflow.jobs import job
from errorfloor.workflow.publish import publish

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    publish(Path(snakemake.output[0]), [Path(file).parent for file in snakemake.input if Path(file).name == "finished"])
