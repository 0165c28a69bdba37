"""Write report.html and summary.txt, which cover all codes and decoders in the results folder."""

from pathlib import Path

from errorfloor.workflow.workers import run_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

params = snakemake.params
results = Path(snakemake.config["results"])
run_in_worker(
    snakemake,
    "drawing:report",
    results=results,
    folders=list(params.folders),
    earlier=list(params.earlier),
    key=params.key,
)
