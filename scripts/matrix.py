"""Read, construct or download a code's parity-check matrix, and store it for the later jobs."""

from errorfloor.workflow.workers import run_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

run_in_worker(
    snakemake, "setups:write_code", config=snakemake.config, code=snakemake.params.code, file=snakemake.output[0]
)
