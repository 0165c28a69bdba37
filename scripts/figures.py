"""Draw figures for one code and decoder. The rule's parameter `task` names the function that draws them."""

from errorfloor.workflow.workers import run_in_worker

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

params = snakemake.params
run_in_worker(snakemake, f"drawing:{params.task}", folder=params.folder, key=params.key)
