"""Check the settings of one code with one decoder, and write them to the file that its later jobs read."""

from errorfloor.workflow.workers import run_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

params = snakemake.params
run_in_worker(
    snakemake,
    "setups:write_settings",
    config=snakemake.config,
    names=tuple(params.names),
    hashes=params.hashes,
    file=snakemake.output[0],
)
