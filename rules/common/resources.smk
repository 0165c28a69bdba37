"""The threads, the priority, the memory and the time that each job asks for."""

from errorfloor.workflow import paths, resources


def threads_of(step):
    def threads(wildcards):
        if IS_REMOTE or not workflow.is_main_process or not workflow.resource_settings.cores:
            return resources.NODE_THREADS
        return resources.threads(PROJECT, study(wildcards)[0], step, workflow.cores)

    return threads


def priority_of_points(_):
    """Under a time limit this job goes on until the time is up, so every search and ranking must come before it."""
    return 0 if PROJECT.time else 2


def priority_of_monte_carlo(wildcards):
    """Under a time limit a quick check comes before `points`, since it would get no time after that job."""
    return 1 if PROJECT.time and not resources.has_long_monte_carlo(PROJECT, study(wildcards)[0]) else 0


def memory(wildcards, attempt):
    """Megabytes. Each retry asks for more."""
    return attempt * resources.megabytes(study_folder(wildcards) / paths.SETTINGS)


def minutes(step=None):
    """What the budgets of this step call for, or those of the wildcard `step`. Each retry asks for more."""

    def limit(wildcards, attempt):
        return attempt * resources.minutes(study_folder(wildcards) / paths.SETTINGS, step or wildcards.step)

    return limit
