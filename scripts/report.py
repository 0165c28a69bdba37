"""The page and the summary."""

from pathlib import Path

from errorfloor.workflow.jobs import job
from errorfloor.workflow.results import write_results

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    folders = [Path(file).parent for file in snakemake.input.estimates] + list(map(Path, snakemake.params.earlier))
    write_results(Path(snakemake.output.page).parent, folders)
