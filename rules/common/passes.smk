"""The input functions of the rules in `../spreading.smk`, which spread a long step over many jobs.

A *shard* is a stored batch of frames. A *pass* runs a step as far as its stored shards allow, and lists the missing
shards in groups called *tasks*, one for each job.
"""

import uuid

from errorfloor.workflow import folder, outdated, paths, resources, spreading

RUN = uuid.uuid4().hex[:8]
PASS = PROJECT.work / folder.PASSES / "{run}" / "{code}" / "{decoder}" / "{step}"


def all_shards(step):
    """Return an input function that delays the job of `step` until other jobs have decoded and stored its frames.

    It has no effect unless the step is spread over many jobs. In the end the function names no file, since Snakemake by
    default runs a job again if its list of inputs has changed.
    """

    def wait_for_passes(wildcards):
        names = study(wildcards)
        point = wildcards.get("point")
        if not (workflow.is_main_process and resources.is_spread(PROJECT, *names, step, is_remote=IS_REMOTE)):
            return []
        if outdated.is_current(PROJECT, names, step, point=point):
            return []
        of_step = {"run": RUN, "code": wildcards.code, "decoder": wildcards.decoder}
        of_step["step"] = f"point-{point}" if point else step
        number = 0
        while spreading.tasks_in(checkpoints.missing_shards.get(**of_step, number=number).output[0]):
            number += 1
        return []

    return wait_for_passes


def tasks_before(wildcards):
    """Return the marker files of the decoding jobs that the previous pass asked for, which this pass must wait for."""
    here = Path(str(PASS).format(**wildcards))
    before = int(wildcards.number) - 1
    tasks = spreading.tasks_in(here / f"pass-{before}") if before >= 0 else 0
    return [str(here / f"done-{before}-{task}") for task in range(tasks)]


def events_of_step(wildcards):
    """Return a list with the table of ranked events if the job's step needs it, or else an empty
    list.
    """
    if wildcards.step == "monte_carlo":
        return events_for_points(wildcards)
    return [] if wildcards.step == "search" else [str(RESULTS / wildcards.code / wildcards.decoder / "events.parquet")]


def rough_curve(wildcards):
    """Return the outputs of the rule `points` if the step is the estimate at a single point, or else an empty list."""
    is_point = wildcards.step.startswith("point-")
    return [str(RESULTS / wildcards.code / wildcards.decoder / file) for file in paths.OUTPUTS["points"] if is_point]
