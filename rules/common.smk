"""The checked config, and the functions that name each rule's inputs and resources.

Snakemake documents no way to ask for the config's files, for the kind of executor, or whether this process is a job on
a cluster's node. So this file reads those from `workflow`, and pyproject.toml bounds Snakemake's version.
"""

import json
import os
import time
import uuid
from contextlib import contextmanager

from snakemake.exceptions import WorkflowError

from errorfloor.errors import InputError
from errorfloor.shards import digest
from errorfloor.workflow import folder, outdated, paths, receipts, resources, setups, share_checkout, spreading
from errorfloor.workflow.config import our_part
from errorfloor.workflow.project import project_of, self_contained
from errorfloor.workflow.rereading import as_typed
from errorfloor.workflow.workers import LAUNCHED, open_run


@contextmanager
def plain_errors():
    try:
        yield
    except InputError as error:
        raise WorkflowError(str(error)) from None


share_checkout()
open_run()
with plain_errors():
    # The files that the command line names override those that a Snakefile names.
    CONFIG_FILES = sorted(workflow.configfiles, key=lambda file: file in workflow.overwrite_configfiles)
    config = as_typed(config, CONFIG_FILES, workflow.workdir_init)
    IS_A_MODULE = HOME.resolve() != Path(workflow.basedir).resolve()
    config = self_contained(our_part(config) if IS_A_MODULE else config, CONFIG_FILES)
    PROJECT = project_of(config)

RESULTS = PROJECT.results
STUDY = RESULTS / "{code}" / "{decoder}"
SETTINGS = str(STUDY / paths.SETTINGS)
MATRIX = str(PROJECT.work / "codes" / "{code}")
LOGS = RESULTS / "logs"
STUDY_LOGS = LOGS / "{code}" / "{decoder}"
ENVIRONMENT = str(HOME / "envs" / "environment.yaml")
STARTED = time.time()
RUN = uuid.uuid4().hex[:8]
# Snakemake looks at a file only if it is asked for, so the default target names them all.
PRODUCTS = [name for files in paths.OUTPUTS.values() for name in files if "/" not in name]
STUDIES = {wildcards: names for names in PROJECT.studies for wildcards in (names, paths.on_a_cluster(names))}
CODES = {name: code for code in PROJECT.config["codes"] for name in (code, paths.safe_name(code))}


wildcard_constraints:
    code=r"[^/.][^/]*|\.work/links",
    decoder="[^/]+",
    point=r"-?[0-9.]+(e[-+]?[0-9]+)?",
    step=r"search|monte_carlo|points|point-[^/]+",
    run="[0-9a-f]+",
    number=r"\d+",
    task=r"\d+",


# Studies and their files


def is_remote():
    return bool(PROJECT.config.get("remote") or workflow.non_local_exec)


def study(wildcards):
    """The names of a job's code and decoder."""
    if (wildcards.code, wildcards.decoder) not in STUDIES:
        raise WorkflowError(f"{PROJECT.named} has no code {wildcards.code} with a decoder {wildcards.decoder}")
    return STUDIES[wildcards.code, wildcards.decoder]


def study_folder(wildcards):
    return RESULTS.joinpath(*study(wildcards))


def wildcards_of(names):
    return paths.on_a_cluster(names) if is_remote() else names


def file_of(names, file):
    return str(RESULTS.joinpath(*wildcards_of(names), file))


def in_study(*files):
    return [str(STUDY / file) for file in files]


def outputs_of(rule):
    return in_study(*paths.OUTPUTS[rule])


def in_every_study(*files):
    return lambda _: [file_of(names, file) for names in PROJECT.shown for file in files]


def matrix_file(wildcards):
    code, _ = study(wildcards)
    return MATRIX.replace("{code}", paths.safe_name(code) if wildcards.code == paths.LINKS else code)


def users_file(wildcards):
    """The file that a code is read from, if it has one. Its contents are in the key, so its time does not matter.

    Snakemake would take a brace in its path for a wildcard, and refuses an input that is dated in the future.
    """
    file = matrix_source(wildcards).file
    return [ancient(file)] if file and "{" not in file and os.path.getmtime(file) < STARTED else []


def link_to_folder(wildcards):
    """On a cluster, a study whose names need quoting is reached through a link."""
    if wildcards.code == paths.LINKS:
        return str(RESULTS / paths.LINKS / f"{wildcards.decoder}.made")
    if is_remote() and (safe := wildcards_of(study(wildcards))) != study(wildcards):
        raise WorkflowError(f"Snakemake cannot pass these names to a cluster; ask for the file in {RESULTS.joinpath(*safe)}")
    return []


def setting(section, key):
    """A key of a code's entry in the config, or None if errorfloor is to choose it.

    As a parameter, it appears in Snakemake's own records. The job reads the checked value from `settings`.
    """
    return lambda wildcards: (PROJECT.config["codes"][study(wildcards)[0]].get(section) or {}).get(key)


def events_for_points(wildcards):
    """The ranked events, if Monte Carlo's points are chosen from them."""
    needs_them = PROJECT.counts_at_the_curves_points(study(wildcards)[0])
    return [str(RESULTS / wildcards.code / wildcards.decoder / "events.parquet")] if needs_them else []


def point_files(wildcards):
    """The file of each point of a curve. Under a limit on the time, only a finished point gets one."""
    names = study(wildcards)
    is_limited = PROJECT.is_limited(names)
    points = PROJECT.given_points(names[0])
    if is_limited or not points:
        listing = checkpoints.points.get(code=wildcards.code, decoder=wildcards.decoder).output[0]
        points = json.loads(Path(listing).read_bytes())["finished" if is_limited else "points"]
    return [str(paths.point_files(RESULTS / wildcards.code / wildcards.decoder, point)[0]) for point in points]


def matrix_source(wildcards):
    with plain_errors():
        return PROJECT.source_of(CODES[wildcards.code])


def figures_of(rule):
    """A rule's figures. Snakemake's own report shows those in PNG."""
    shown = {"category": "{code}", "subcategory": "{decoder}"}
    return [report(file, **shown) if file.endswith(".png") else file for file in outputs_of(rule)]


def decoder_figure_key(wildcards):
    return digest(outdated.drawing_key(), PROJECT.decoders_of(wildcards.code))


def studies_of_code(wildcards):
    return [(wildcards.code, decoder) for decoder in PROJECT.decoders_of(wildcards.code)]


def searches_ahead(wildcards):
    """Several searches run side by side. A single one needs no job of its own."""
    seeds = int(PROJECT.config["codes"][study(wildcards)[0]]["improve"].get("seeds", 1))
    here = RESULTS / wildcards.code / wildcards.decoder / paths.STEPS
    return [str(here / f"searched-{number}") for number in range(seeds) if seeds > 1]


def compared_decoders(_):
    codes = dict.fromkeys(code for code, _ in PROJECT.shown)
    return [str(RESULTS / code / "decoders.png") for code in codes if len(PROJECT.decoders_of(code)) > 1]


def improved_codes(_):
    improving = [names for names in PROJECT.studies if "improve" in PROJECT.config["codes"][names[0]]]
    return [file_of(names, *paths.OUTPUTS["improve"]) for names in improving]


def paper_products(_):
    return [str(RESULTS / "paper.md")] if PROJECT.plan else []


# What is up to date


def is_due(is_current, wildcards):
    """On a cluster's node, Snakemake runs the one job that it is told to."""
    with plain_errors():
        return workflow.is_main_process and not is_current(wildcards)


def unless(is_current):
    """An input that makes the rule run, unless this function of its wildcards says that its outputs are up to date."""

    def marker(wildcards):
        if is_due(is_current, wildcards):
            return outdated.renewed_marker()
        return ancient(outdated.marker(is_on_a_node=not workflow.is_main_process))

    return marker


def currency_of(rule):
    return lambda wildcards: outdated.is_current(PROJECT, study(wildcards), rule, point=wildcards.get("point"))


def unless_current(rule):
    """That input for a rule whose outputs are in `paths.OUTPUTS`."""
    return unless(currency_of(rule))


def read_by(rule, file):
    """A study's file that this rule reads, but whose changes concern it only if its outputs are outdated anyway.

    It cannot always be `ancient`. While a file is about to be made again, Snakemake examines none of the jobs after it.
    """

    def path(wildcards):
        found = str(RESULTS / wildcards.code / wildcards.decoder / file)
        return found if is_due(currency_of(rule), wildcards) else ancient(found)

    return path


def settings_for(rule):
    return read_by(rule, paths.SETTINGS)


def unless_made_under(key, *files):
    """That input for any other rule. `key` is a function of the wildcards."""

    def is_current(wildcards):
        outputs = [file.replace("{code}", wildcards.get("code", "")) for file in files]
        return receipts.are_current(RESULTS, outputs, key(wildcards))

    return unless(is_current)


# Resources


def threads_of(step):
    def threads(wildcards):
        if is_remote() or not workflow.is_main_process or not workflow.resource_settings.cores:
            return resources.NODE_THREADS
        return resources.threads(PROJECT, study(wildcards)[0], step, workflow.cores)

    return threads


def memory(wildcards, attempt):
    """Megabytes. Each retry asks for more."""
    return attempt * resources.megabytes(study_folder(wildcards) / paths.SETTINGS)


def minutes(step=None):
    """What the budgets of this step call for, or those of the wildcard `step`. Each retry asks for more."""

    def limit(wildcards, attempt):
        return attempt * resources.minutes(study_folder(wildcards) / paths.SETTINGS, step or wildcards.step)

    return limit


# Spreading a step over many jobs

PASS = PROJECT.work / folder.PASSES / "{run}" / "{code}" / "{decoder}" / "{step}"


def all_shards(step):
    """An input that is there once all shards of this step are stored, if the step is spread over many jobs."""

    def last_pass(wildcards):
        names = study(wildcards)
        point = wildcards.get("point")
        if not (workflow.is_main_process and resources.is_spread(PROJECT, *names, step, is_remote=is_remote())):
            return []
        if outdated.is_current(PROJECT, names, step, point=point):
            return []
        of_step = {"run": RUN, "code": wildcards.code, "decoder": wildcards.decoder}
        of_step["step"] = f"point-{point}" if point else step
        number = 0
        while spreading.tasks_in(listing := checkpoints.missing_shards.get(**of_step, number=number).output[0]):
            number += 1
        return str(listing)

    return last_pass


def tasks_before(wildcards):
    """The tasks that the pass before this one asked for."""
    here = Path(str(PASS).format(**wildcards))
    before = int(wildcards.number) - 1
    tasks = spreading.tasks_in(here / f"pass-{before}") if before >= 0 else 0
    return [str(here / f"done-{before}-{task}") for task in range(tasks)]


def events_of_step(wildcards):
    if wildcards.step == "monte_carlo":
        return events_for_points(wildcards)
    return [] if wildcards.step == "search" else [str(RESULTS / wildcards.code / wildcards.decoder / "events.parquet")]


def rough_curve(wildcards):
    is_point = wildcards.step.startswith("point-")
    return [str(RESULTS / wildcards.code / wildcards.decoder / paths.POINTS)] if is_point else []


# The start and the end of a run


def take_the_results_folder():
    with plain_errors():
        folder.claim(RESULTS)


def schedule_without_timers():
    """Local jobs need no limit on their rate, and no setting turns it off.

    Under one, each job that ends leaves a timer that wakes the scheduler every second, for as long as others wait.
    """
    if not is_remote():
        workflow.scheduler.job_rate_limiter = None


def print_summary():
    """Print the summary if this run wrote it. The command line prints it itself."""
    summary = RESULTS / "summary.txt"
    is_new = summary.is_file() and summary.stat().st_mtime >= STARTED
    if LAUNCHED not in os.environ and is_new and receipts.are_current(RESULTS, [summary], outdated.report_key(PROJECT)):
        print("", summary.read_text("utf-8"), sep="\n")
