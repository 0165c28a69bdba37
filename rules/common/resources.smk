"""The threads, the memory and the time that each job asks for."""

from errorfloor.workflow import paths, resources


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
