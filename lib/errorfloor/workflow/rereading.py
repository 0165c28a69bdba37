"""Undoing the changes that Snakemake makes when it reads a config file.

Snakemake reads config files as YAML 1.1 before the Snakefile runs, so `010` arrives as 8, and codes named `1.1` and
`1.10` arrive as one. The files alone do not give the config either, since `--config` or a workflow that uses ours as a
module may have changed it. So the files are read again under both versions of YAML. Wherever Snakemake's config still
has the reading of YAML 1.1, the reading of YAML 1.2 replaces it.
"""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml as yaml_1_1

from errorfloor import yaml_text
from errorfloor.workflow import config


def as_typed(given: Mapping[str, Any], files: Sequence[str | Path], start: str | Path = os.curdir) -> dict[str, Any]:
    """Return Snakemake's config with the names and values that the user typed.

    Args:
        given: The config that Snakemake gave to the Snakefile.
        files: The files that Snakemake read, in the order in which later ones override earlier ones.
        start: The folder in which Snakemake started. A Snakefile may have left it since, by `workdir:`.
    """
    typed: dict[str, Any] = {}
    misread: dict[Any, Any] = {}
    for file in files:
        path = Path(file) if os.path.isfile(file) else Path(start, file)
        document = config.parse_file(path)  # this refuses a repeated key, even in JSON
        is_json = path.suffix == ".json"  # Snakemake reads JSON correctly
        snakemake_reading = json.loads(path.read_bytes()) if is_json else yaml_1_1.safe_load(path.read_bytes())
        typed = _merge(typed, snakemake_reading if is_json else document)
        misread = _merge(misread, snakemake_reading)

    # A workflow that uses ours as a module may hand over only one section of its own config.
    sections = _paired_mappings(misread, typed)
    misread, typed = max(sections, key=lambda readings: _count_shared_codes(readings[0], given))
    return config.normalised(_restore(given, misread, typed))


def _merge(earlier: Any, later: Any) -> Any:
    """Return `earlier` overridden by `later`, with nested mappings merged, as Snakemake combines two config files."""
    if not (isinstance(earlier, Mapping) and isinstance(later, Mapping)):
        return later
    return {**earlier, **{key: _merge(earlier.get(key), item) for key, item in later.items()}}


def _count_shared_codes(section: Mapping[Any, Any], given: Mapping[str, Any]) -> tuple[int, int]:
    """Compare the entries under `codes` in two configs, `section` and `given`, and return two counts.

    The first counts the codes that both have with equal settings, and the second the names that both have.
    """
    ours, theirs = section.get("codes"), given.get("codes")
    if not (isinstance(ours, Mapping) and isinstance(theirs, Mapping)):
        return 0, 0
    names = ours.keys() & theirs.keys()
    return sum(ours[name] == theirs[name] for name in names), len(names)


def _paired_mappings(misread: Any, typed: Any) -> Iterator[tuple[dict[Any, Any], dict[str, Any]]]:
    """Yield every mapping in a YAML document as a pair of its two readings, starting with the outermost.

    `misread` is the document as read under YAML 1.1, and `typed` is the same document under YAML 1.2.
    """
    if isinstance(misread, dict) and isinstance(typed, dict):
        yield misread, typed
        for key, item in typed.items():
            yield from _paired_mappings(misread.get(_misread_key(key, misread)), item)


def _misread_key(key: str, misread: Mapping[Any, Any]) -> Any:
    """Return the key of the mapping `misread`, which was read under YAML 1.1, that the text `key` turned into.

    For example, "off" turns into False. If no such key is found, return `key` itself.
    """
    if key not in misread:
        with suppress(yaml_1_1.YAMLError, ValueError, TypeError):
            if (value := yaml_1_1.safe_load(key)) in misread:
                return value
    return key


def _restore(given: Any, misread: Any, typed: Any) -> Any:
    """Return `given`, a part of Snakemake's config, with the values that YAML 1.1 misread put back as they were typed.

    Snakemake reads config files as YAML 1.1, in which `010` is 8, for example. `misread` is this part of the files as
    read that way, and `typed` is the same part as read under YAML 1.2. Where `given` equals `misread`, the result has
    the value of `typed`. Elsewhere `given` holds an override, such as one from `--config`, which is kept.
    """
    if given == misread:
        return typed
    if not all(isinstance(reading, Mapping) for reading in (given, misread, typed)):
        return _parse_scientific(given)

    result = {}
    for key, item in typed.items():
        old_key = _misread_key(key, misread)
        if old_key not in misread:  # YAML 1.1 merged this key with another that it read as the same value
            result[key] = item
        elif old_key in given:
            result[key] = _restore(given[old_key], misread[old_key], item)
    for key, item in given.items():
        if key not in misread:
            result[str(key)] = _merge(result.get(str(key)), _parse_scientific(item))
    return result


def _parse_scientific(given: Any) -> Any:
    """Return a copy of the config `given` in which strings such as "1e-3" can also be used as numbers.

    YAML 1.1 may leave a number in scientific notation as a string. Each such string becomes a `yaml_text.Literal`,
    which is a string with the number in its attribute `value`. This is for settings that come from no config file, such
    as those of Snakemake's `--config`.
    """
    if isinstance(given, Mapping):
        return {key: _parse_scientific(item) for key, item in given.items()}
    if isinstance(given, list | tuple):
        return [_parse_scientific(item) for item in given]
    is_number = isinstance(given, str) and yaml_text.SCIENTIFIC.fullmatch(given)
    return yaml_text.Literal.of(given, float(given)) if is_number else given
