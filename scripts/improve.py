"""A code with a lower floor."""

from pathlib import Path

from errorfloor.design.api import improve
from errorfloor.workflow.jobs import job
from errorfloor.workflow.stages import Stage

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    stage = Stage.at(Path(snakemake.input.stage).parent)
    out = snakemake.params.folder
    stage.verify()
    improve(stage.decoder, channel=stage.channel, out=out, threads=snakemake.threads, **snakemake.params.settings)
