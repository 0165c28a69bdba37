"""Run the decodings that the comparison with the paper needs beyond the method's three steps."""

from pathlib import Path

from errorfloor.workflow.workers import run_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

params = snakemake.params
results = Path(snakemake.config["results"])
run_in_worker(
    snakemake,
    "side_jobs:paper_measurements",
    results=results,
    section=params.section,
    decoders=params.decoders,
    threads=snakemake.threads,
    key=params.key,
)
