"""The checked config, and the functions that name each rule's inputs."""

import os

from snakemake.exceptions import WorkflowError

from errorfloor.errors import InputError
from errorfloor.workflow import share_checkout
from errorfloor.workflow.config import read as read_config
from errorfloor.workflow.folder import tasks_in
from errorfloor.workflow.launch import LAUNCHED
from errorfloor.workflow.project import Project, source_hash
from errorfloor.workflow.stages import Stage

share_checkout()
try:
    for file in workflow.overwrite_configfiles:
        read_config(file)  # Snakemake lets a repeated key pass
    PROJECT = Project(
        config,
        workflow.configfiles,
        active=workflow.is_main_process and not workflow.output_settings.dryrun,
    )
except InputError as error:
    raise WorkflowError(str(error)) from None

RESULTS = PROJECT.results
STUDY = RESULTS / "{code}" / "{decoder}"
STAGE = PROJECT.work / "{stage}"
LOGS = RESULTS / "logs"
# Snakemake rebuilds a lost file only if it is asked for, so the default target names them all.
TABLES = "search events classes estimate composition new_events estimate_failures"
TABLES += " monte_carlo monte_carlo_events monte_carlo_failures"
FIGURES = "error_rate composition subgraphs distances saturation"
PRODUCTS = [f"{name}.parquet" for name in TABLES.split()]
PRODUCTS += [f"{name}.{kind}" for name in FIGURES.split() for kind in ("png", "pdf")]
ENVIRONMENT = str(HOME / "envs" / "environment.yaml")


wildcard_constraints:
    code="[^/.][^/]*",
    decoder="[^/]+",
    stage="[^/]+",
    wave=r"\d+",
    task=r"\d+",


def study(wildcards):
    return PROJECT.studies[wildcards.code, wildcards.decoder]


def files(folder, *names):
    return [str(folder / name) for name in names]


def in_every_study(*names):
    return [file for each in PROJECT.shown for file in files(each.folder, *names)]


def last_wave(name):
    """The file of the wave that ends a stage. Until that has run, this makes Snakemake run the next one."""
    wave = 0
    while tasks_in(Path(file := checkpoints.wave.get(stage=name, wave=wave).output[0])):
        wave += 1
    return str(file)


def before_wave(wildcards):
    """The stages that this one needs, or the tasks that its last wave asked for."""
    folder, wave = PROJECT.work / wildcards.stage, int(wildcards.wave)
    if wave == 0:
        return [ancient(str(PROJECT.work / name / "finished")) for name in Stage.at(folder).needs.values()]
    tasks = tasks_in(folder / f"wave-{wave - 1}") or 0
    return [ancient(str(folder / f"done-{wave - 1}-{task}")) for task in range(tasks)]


def finished(stage):
    return str(stage.folder / "finished")


def stage_inputs(table, sources, stages, needs_grid=lambda _: False):
    """An input function: the end of each of a study's stages, and a stamp that changes when they are other ones."""

    def inputs(wildcards):
        chosen = study(wildcards)
        if needs_grid(chosen):
            last_wave(chosen.grid.folder.name)
        needed = stages(chosen)
        return [*map(finished, needed), chosen.stamp(table, sources, needed)]

    return inputs


def figure_stamp(wildcards):
    return study(wildcards).stamp("figures", "figures")


def decoder_folders(wildcards):
    return [RESULTS / wildcards.code / name for name in PROJECT.decoders_of(wildcards.code)]


def compared_decoders(_):
    codes = dict.fromkeys(each.names[0] for each in PROJECT.shown)
    return [str(RESULTS / code / "decoders.png") for code in codes if len(PROJECT.decoders_of(code)) > 1]


def wave_threads(wildcards):
    """The points of a curve run side by side; the stages before them take threads, unless others fill the cores."""
    few = not workflow.resource_settings.cores or len(PROJECT.studies) < 2 * workflow.cores
    return 4 if few and wildcards.stage.startswith(("search", "rank", "targets")) else 1


def memory(base):
    """Megabytes: the lanes and the batches grow with the largest code, and each retry asks for more."""
    edges = max(each.decoder.code.edges for each in PROJECT.studies.values())
    return lambda wildcards, attempt: attempt * (base + edges // 200)


def minutes(shards, base):
    """Five times the nominal time, since a node may be slow and may have to compile."""
    return lambda wildcards, attempt: attempt * (base + int(5 * shards * PROJECT.shard_seconds / 60))


def paper_products(_):
    return [str(RESULTS / "paper.md")] if PROJECT.plan else []


def print_summary():
    if LAUNCHED not in os.environ and (RESULTS / "summary.txt").is_file():
        print("\n" + (RESULTS / "summary.txt").read_text("utf-8"))
