"""Reading a config and checking it against the schema."""

import json
import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from errorfloor import yaml_text
from errorfloor.design.sweeps import swept
from errorfloor.errors import InputError, at, suggestion
from errorfloor.workflow import HOME

TEXT_KEYS = {"file", "url", "sha256", "variable", "results", "base", "config_file", "catalogue", "decoder"}
"""The keys whose values are names or paths, even if they look like numbers."""
NAME_LISTS = {"decoders", "full"}
"""The keys whose values are lists of names."""
DURATION_KEYS = {"time", "budget", "shard_seconds"}
"""The keys whose values are seconds, which may also be written as in 1:30:00."""
_DURATION = re.compile(r"\d{1,9}(:[0-5]?\d){1,2}")
RESERVED = {"logs", "published", "report.html", "summary.txt", "README.md", "decoders.png", "decoders.pdf"}
MAX_BYTES = 2**20  # far beyond any real config
_TYPES = {"object": "a mapping", "array": "a list", "string": "text", "integer": "a whole number", "null": "null"}


def parsed(path: str | Path) -> dict[str, Any]:
    """Return a config file as `yaml_text.parse` gives it."""
    with at(str(path)):
        try:
            with open(path, "rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}") from None
        if len(content) > MAX_BYTES:
            raise InputError(f"it is past the limit of {MAX_BYTES >> 20} MB; keep a matrix in a file of its own")
        document = yaml_text.parse(content)
        if not isinstance(document, dict):
            raise InputError("it must be a mapping with the key 'codes'; `errorfloor init` writes one to start from")
        return document


def read(path: str | Path) -> dict[str, Any]:
    """Return the settings in a config file, before any check against the schema."""
    return normalised(parsed(path))


def normalised(config: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a config as plain data, in which every name is text and every other scalar has its value."""
    return dict(_normalised(config, ()))


def _normalised(value: Any, path: tuple[str, ...]) -> Any:
    """`path` has the keys that lead to the value."""
    key = path[-1] if path else None
    is_option = path[:1] == ("decoders",) and path[2:3] == ("options",)  # only the plug-in knows what these mean
    if isinstance(value, Mapping):
        return {str(name): _normalised(item, (*path, str(name))) for name, item in value.items()}
    if isinstance(value, list | tuple):
        if key in NAME_LISTS and not is_option:
            return [str(item) if isinstance(item, str) else item for item in value]
        return [_normalised(item, (*path, str(place))) for place, item in enumerate(value)]

    is_text = key in TEXT_KEYS and not is_option
    if isinstance(value, yaml_text.Literal):
        return str(value) if is_text and value.value is not None else value.value
    if key in DURATION_KEYS and not is_option and isinstance(value, str) and _DURATION.fullmatch(value):
        return sum(int(part) * 60**place for place, part in enumerate(reversed(value.split(":"))))
    # A config that another program has read as YAML 1.1 has `1e7` as text.
    if isinstance(value, str) and yaml_text.SCIENTIFIC.fullmatch(value) and not is_text and not is_option:
        return float(value)
    return value if isinstance(value, str | int | float | None) else str(value)


@cache
def _schema() -> dict[str, Any]:
    return dict(yaml.safe_load((HOME / "config" / "schema.yaml").read_bytes()))


def our_part(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the config of a workflow that uses ours as a module, without that workflow's own keys."""
    known = _schema()["properties"]
    return {key: value for key, value in config.items() if key in known}


def checked(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config with its defaults. The library checks each value's range; the schema has the keys and types."""
    result = normalised(config)
    validator = jsonschema.Draft202012Validator(_schema())
    errors = sorted(
        validator.iter_errors(result), key=lambda e: (e.validator != "additionalProperties", list(map(str, e.path)))
    )
    if errors:
        raise InputError(_message(errors[0]))
    if not result.get("codes") and "paper" not in result:
        raise InputError("it needs the key 'codes', with at least one code")
    result = {"codes": {}, "seed": 1, "results": "results", **result}
    result["decoders"] = {name: settings or {} for name, settings in (result.get("decoders") or {"bp": {}}).items()}
    families = {name: swept(name, settings) for name, settings in result["decoders"].items()}
    result["decoders"] = {name: settings for family in families.values() for name, settings in family.items()}
    for section in ("codes", "decoders"):
        folded = [unicodedata.normalize("NFC", name).casefold() for name in result[section]]
        for name, folder in zip(result[section], folded, strict=True):
            if folded.count(folder) > 1:
                raise InputError(f"{section}: {name!r} and another name would share a folder on some systems")
            if name in RESERVED or not re.fullmatch(r"(?!\.)[^/\\{}<>\x00-\x1f]{1,120}", name):
                raise InputError(
                    f"{section}: {name!r} cannot name a folder of the results "
                    "(it is reserved, or has a leading dot, a slash, a brace or an angle bracket)"
                )
    for name, entry in result["codes"].items():
        with at(f"codes.{name}"):
            sources = [key for key in ("file", "url", "catalogue", "construction") if key in entry]
            if len(sources) != 1:
                raise InputError(
                    f"give one of file, url, catalogue and construction, not {' and '.join(sources) or 'none'}"
                )
            named = entry.get("decoders", families)
            entry["decoders"] = list(dict.fromkeys(each for name in named for each in families.get(name, [name])))
            for decoder in entry["decoders"]:
                if decoder == "bp":
                    result["decoders"].setdefault("bp", {})
                if decoder not in result["decoders"]:
                    raise InputError(f"decoders: '{decoder}' is not defined; {suggestion(decoder, result['decoders'])}")
    return result


def _message(error: Any) -> str:
    place = ".".join(map(str, error.path)) or "at the top"
    if error.validator == "additionalProperties":
        known = list(error.schema["properties"])
        unknown = next(key for key in error.instance if key not in known)
        return f"{place}: unknown key '{unknown}'; {suggestion(unknown, known)}"
    if error.validator == "type":
        kinds = [error.validator_value] if isinstance(error.validator_value, str) else error.validator_value
        wanted = " or ".join(_TYPES.get(kind, f"a {kind}") for kind in kinds if kind != "null")
        is_range = isinstance(error.instance, str) and re.fullmatch(r"[-+.\d]+(:[-+.\d]+)+", error.instance)
        advice = "; only a sweep takes such a range, so list the values" if is_range else ""
        return f"{place}: it must be {wanted}, not {json.dumps(error.instance)[:80]}{advice}"
    return f"{place}: {error.message}"


def lengths_in(file: str) -> Any:
    """Those of a run's lengths.yaml."""
    given = read(file)
    if set(given) != {"lengths"}:
        raise InputError(f"{file}: it is no lengths.yaml, whose only key is lengths")
    with at(file):
        checked({**given, "codes": {"any": {"catalogue": "any"}}})
    return given["lengths"]
