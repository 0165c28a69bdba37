"""The inputs that make a rule run when its outputs are not up to date. `workflow/outdated.py` explains them."""

from errorfloor.workflow import outdated, paths, receipts


def is_due(is_current, wildcards):
    """On a cluster's node, Snakemake runs the one job that it is told to."""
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
