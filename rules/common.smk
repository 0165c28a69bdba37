"""The checked config, and the functions that name each rule's inputs."""

import os
import sys
from contextlib import chdir

from snakemake.exceptions import WorkflowError

from errorfloor.errors import InputError
from errorfloor.workflow import share_checkout
from errorfloor.workflow.folder import tasks_in
from errorfloor.workflow.modes import Mode
from errorfloor.workflow.project import Project, source_hash
from errorfloor.workflow.rereading import as_typed
from errorfloor.workflow.stages import Stage
from errorfloor.workflow.supervising import LAUNCHED

share_checkout()
try:
    with chdir(workflow.workdir_init):  # where the command line's paths start
        MODE = Mode.of(sys.argv[1:]) if "snakemake" in sys.argv[0] else Mode()
    # The files that the command line names override those that a Snakefile names.
    CONFIG_FILES = sorted(workflow.configfiles, key=lambda file: file in workflow.overwrite_configfiles)
    config = as_typed(config, CONFIG_FILES, workflow.workdir_init)
    PROJECT = Project(
        {"remote": MODE.remote, **config},
        workflow.configfiles,
        active=workflow.is_main_process and MODE.executes and not workflow.output_settings.dryrun,
        on_a_node=not workflow.is_main_process,
        is_launched=LAUNCHED in os.environ,
    )
except InputError as error:
    raise WorkflowError(str(error)) from None

RESULTS = PROJECT.results
STUDY = RESULTS / "{code}" / "{decoder}"
STAGE = PROJECT.work / "{stage}"
LOGS = RESULTS / "logs"
# Snakemake rebuilds a lost file only if it is asked for, so the default target names them all.
MONTE_CARLO = [f"monte_carlo{part}.parquet" for part in ("", "_events", "_failures", "_bit_errors")]
ESTIMATE = "estimate composition new_events estimate_failures estimate_bit_errors estimate_iterations flips mixtures"
ESTIMATE = [f"{name}.parquet" for name in ESTIMATE.split()]
FIGURES = "error_rate composition subgraphs distances saturation"
PRODUCTS = ["search.parquet", "events.parquet", "classes.parquet", *MONTE_CARLO, *ESTIMATE]
PRODUCTS += [f"{name}.{kind}" for name in FIGURES.split() for kind in ("png", "pdf")]
ENVIRONMENT = str(HOME / "envs" / "environment.yaml")


wildcard_constraints:
    code="[^/.][^/]*",
    decoder="[^/]+",
    stage="[^/]+",
    wave=r"\d+",
    task=r"\d+",
    number=r"\d+",


def study(wildcards):
    return PROJECT.studies[wildcards.code, wildcards.decoder]


def files(folder, *names):
    return [str(folder / name) for name in names]


def in_every_study(*names):
    return [file for each in PROJECT.shown for file in files(each.folder, *names)]


def finished_stages(_):
    """Provisional tables do not make a stage needless."""
    return [str(stage.folder / "finished") for each in PROJECT.shown for stage in each.stages.values()]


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


def stage_inputs(kind):
    """An input function: the end of a study's stage, and a stamp that changes when that is another one."""

    def inputs(wildcards):
        chosen = study(wildcards)
        stage, warnings = chosen.stages[kind].folder, chosen.decoder.code.doubts
        return [str(stage / "finished"), chosen.stamp(kind, source_hash("workflow.publish:publish"), stage.name, warnings)]

    return inputs


def drawing():
    return source_hash(*(f"reporting.figures:of_{each}" for each in ("subgraphs", "events", "rates", "decoders")))


def figure_stamp(wildcards):
    return study(wildcards).stamp("figures", drawing())


def report_stamp(_):
    sources = source_hash("workflow.results:write_results")
    return PROJECT.stamp(("report",), sources, [each.names for each in PROJECT.shown], PROJECT.earlier_studies)


def decoder_folders(wildcards):
    return [RESULTS / wildcards.code / name for name in PROJECT.decoders_of(wildcards.code)]


def compared_decoders(_):
    codes = dict.fromkeys(each.names[0] for each in PROJECT.shown)
    return [str(RESULTS / code / "decoders.png") for code in codes if len(PROJECT.decoders_of(code)) > 1]


def wave_threads(wildcards):
    """A stage takes threads, unless there are studies enough to fill the cores. A node's job takes four."""
    if PROJECT.config["remote"] or not workflow.resource_settings.cores:
        return 4
    cores = min(workflow.cores, workflow.resource_settings.max_threads or workflow.cores)
    return max(1, 2 * cores // len(PROJECT.studies))


def memory(base):
    """Megabytes: the lanes and the batches grow with the largest code, and each retry asks for more."""
    edges = max(each.decoder.code.edges for each in PROJECT.studies.values())
    return lambda wildcards, attempt: attempt * (base + edges // 200)


def minutes(base, wave=None):
    """For a job of a stage, `base` and what the stage's budgets call for. Each retry asks for more."""

    def limit(wildcards, attempt):
        return attempt * (base + (0 if wave is None else Stage.at(PROJECT.work / wildcards.stage).minutes(wave=wave)))

    return limit


def improved_codes(_):
    return [str(PROJECT.work / f"improve-{key}") for key in PROJECT.improving]


def improving(wildcards):
    return PROJECT.improving[wildcards.key]


def improving_stage(wildcards):
    return ancient(str(improving(wildcards).stages["search"].folder / "stage.json"))


def searches_ahead(wildcards):
    """A single search needs no job of its own."""
    seeds = improving(wildcards).improve.get("seeds", 1)
    return [str(PROJECT.work / f"searched-{wildcards.key}-{number}") for number in range(int(seeds)) if seeds > 1]


def paper_products(_):
    return [str(RESULTS / "paper.md")] if PROJECT.plan else []


def schedule_without_timers():
    """Local jobs need no limit on their rate.

    Under one, each job that ends leaves a timer that wakes the scheduler every second, for as long as others wait.
    """
    if not PROJECT.config["remote"]:
        workflow.scheduler.job_rate_limiter = None


def print_summary():
    if LAUNCHED not in os.environ and MODE.whole and (RESULTS / "summary.txt").is_file():
        print("\n" + (RESULTS / "summary.txt").read_text("utf-8"))
