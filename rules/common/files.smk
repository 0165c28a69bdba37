"""The functions that name the files of a study, as the rules' inputs and outputs."""

import json
import os

from errorfloor.shards import digest
from errorfloor.workflow import outdated, paths


def study(wildcards):
    """The names of a job's code and decoder."""
    if (wildcards.code, wildcards.decoder) not in STUDIES:
        raise WorkflowError(f"{PROJECT.named} has no code {wildcards.code} with a decoder {wildcards.decoder}")
    return STUDIES[wildcards.code, wildcards.decoder]


def study_folder(wildcards):
    return RESULTS.joinpath(*study(wildcards))


def wildcards_of(names):
    return paths.on_a_cluster(names) if IS_REMOTE else names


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
    """The files of each point of a curve. Under a limit on the time, only a finished point gets them."""
    names = study(wildcards)
    is_limited = PROJECT.is_limited(names)
    points = outdated.known_points(PROJECT, names)
    if is_limited or not points:
        listing = checkpoints.points.get(code=wildcards.code, decoder=wildcards.decoder).output[0]
        points = json.loads(Path(listing).read_bytes())["finished" if is_limited else "points"]
    folder = RESULTS / wildcards.code / wildcards.decoder
    return [str(file) for point in points for file in paths.point_files(folder, point)]


def matrix_source(wildcards):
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
