"""One wave of a stage."""

from pathlib import Path

from errorfloor.workflow.jobs import job
from errorfloor.workflow.stages import Stage, run_wave

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

with job(snakemake):
    stage = Stage.at(Path(snakemake.input.stage).parent)
    preview = None
    if stage.shown_in:
        from errorfloor.workflow.preview import Preview  # it takes a second, which other stages need not spend

        preview = Preview(stage, stage.shown_in)
    run_wave(stage, snakemake.output[0], int(snakemake.wildcards.wave), snakemake.threads, preview)
