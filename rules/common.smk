"""This file checks the config, and defines the constants that all rules use.

A *study* is one code with one decoder. The files in `common/` have the functions that name each rule's inputs and
resources.

Snakemake documents no way to ask for the config's files, for the kind of executor, or whether this process is a job on
a cluster's node. So these files read those facts from `workflow`, and pyproject.toml bounds Snakemake's version.
"""

import re
import time
from contextlib import contextmanager

from snakemake.exceptions import WorkflowError

from errorfloor.errors import InputError
from errorfloor.workflow import outdated, paths, setups, share_checkout
from errorfloor.workflow.config import our_part
from errorfloor.workflow.project import project_of, with_run_context
from errorfloor.workflow.rereading import as_typed
from errorfloor.workflow.workers import open_run


@contextmanager
def errors_without_traceback():
    """Turn an `InputError` in the `with` block into a `WorkflowError`, which Snakemake prints as a plain message."""
    try:
        yield
    except InputError as error:
        raise WorkflowError(str(error)) from None


share_checkout()
open_run()
with errors_without_traceback():
    # The files that the command line names override those that a Snakefile names.
    CONFIG_FILES = sorted(workflow.configfiles, key=lambda file: file in workflow.overwrite_configfiles)
    config = as_typed(config, CONFIG_FILES, workflow.workdir_init)
    IS_A_MODULE = HOME.resolve() != Path(workflow.basedir).resolve()
    config = with_run_context(our_part(config) if IS_A_MODULE else config, CONFIG_FILES)
    PROJECT = project_of(config)
    if workflow.is_main_process:
        outdated.check_studies(PROJECT)

RESULTS = PROJECT.results
STUDY = RESULTS / "{code}" / "{decoder}"
SETTINGS = str(STUDY / paths.SETTINGS)
MATRIX = str(PROJECT.work / "codes" / "{code}")
LOGS = RESULTS / "logs"
STUDY_LOGS = LOGS / "{code}" / "{decoder}"
ENVIRONMENT = str(HOME / "envs" / "environment.yaml")
STARTED = time.time()
# Snakemake checks a file only if it is asked for, so the default target names every table and figure of a study.
PRODUCTS = [name for files in paths.OUTPUTS.values() for name in files if "/" not in name]
# These two map the values of wildcards, including the plain names used on a cluster, to the names in the config.
STUDIES = {wildcards: names for names in PROJECT.studies for wildcards in (names, paths.on_a_cluster(names))}
CODES = {name: code for code in PROJECT.config["codes"] for name in (code, paths.safe_name(code))}
IS_REMOTE = bool(PROJECT.config.get("remote") or workflow.non_local_exec)
# On a cluster, the steps reach a study through a link if its names need quoting. This pattern matches those names.
LINKED = "|".join(re.escape("/".join(names)) for names in PROJECT.studies if IS_REMOTE and paths.needs_a_link(names))


wildcard_constraints:
    code=(f"(?!(?:{LINKED})/)" if LINKED else "") + r"[^/.][^/]*|\.work/links",
    decoder="[^/]+",
    point=r"-?[0-9.]+(e[-+]?[0-9]+)?",
    step=r"search|monte_carlo|points|point-[^/]+",
    run="[0-9a-f]+",
    number=r"\d+",
    task=r"\d+",


include: "common/files.smk"
include: "common/outdated.smk"
include: "common/resources.smk"
include: "common/passes.smk"
include: "common/hooks.smk"
