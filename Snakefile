"""Error floors of LDPC codes: search, rank, and importance-sample. rules/method.smk has those steps.

See README.md and docs/workflow.md.
"""

import sys
from pathlib import Path

HOME = Path(str(workflow.current_basedir))
if (HOME / "lib").is_dir():  # a checkout runs its own library
    sys.path.insert(0, str(HOME / "lib"))

# Snakemake would merge the default codes into a user's config, so load them only in its absence.
if not {"codes", "paper"} & set(config) and not workflow.overwrite_configfiles:

    configfile: str(HOME / "config" / "config.yaml")


include: "rules/common.smk"


rule all:
    default_target: True
    input:
        str(RESULTS / "report.html"),
        str(RESULTS / "summary.txt"),
        compared_decoders,
        improved_codes,
        paper_products,
        in_every_study(*PRODUCTS),


rule events:
    """Steps 1 and 2 alone."""
    input:
        in_every_study("classes.parquet", "subgraphs.png", "distances.png"),


include: "rules/inputs.smk"
include: "rules/method.smk"
include: "rules/figures.smk"
include: "rules/spreading.smk"
include: "rules/improve.smk"

if PROJECT.plan:

    include: "rules/paper.smk"


onstart:
    take_the_results_folder()
    schedule_without_timers()


onsuccess:
    print_summary()
