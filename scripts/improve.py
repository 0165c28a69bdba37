"""Look for a variant of a code with a lower error floor. With the wildcard `number`, run only one of its searches."""

from errorfloor.workflow.workers import run_step_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

search = int(snakemake.wildcards.number) if snakemake.wildcards.get("number") else None
run_step_in_worker(snakemake, "side_jobs:improve", search=search, done=snakemake.output[0])
