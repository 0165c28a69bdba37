"""Reading a config and checking it against the schema."""

import json
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from errorfloor.design.sweeps import swept
from errorfloor.errors import InputError, at, suggestion
from errorfloor.workflow import HOME

TEXT_KEYS = {"file", "url", "sha256", "variable", "results", "base", "catalogue", "decoder", "decoders"}
RESERVED = {"logs", "published", "report.html", "summary.txt", "README.md", "decoders.png", "decoders.pdf"}
# Each is far beyond any real config.
MAX_BYTES = 2**20
MAX_DEPTH = 30
MAX_VALUES = 200_000
MAX_DIGITS = 40
_SCIENTIFIC = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)[eE][+-]?\d+")
_TYPES = {"object": "a mapping", "array": "a list", "string": "text", "integer": "a whole number", "null": "null"}


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys, and what would take unbounded time or memory once its aliases are followed."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        place = f"line {self.peek_event().start_mark.line + 1}"
        is_alias = self.check_event(yaml.AliasEvent)
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"{place}: it is nested more than {MAX_DEPTH} deep")
        node: Any = super().compose_node(parent, index)
        self.depth -= 1
        if is_alias and not hasattr(node, "size"):
            raise InputError(f"{place}: an alias refers to the entry that holds it")
        inner = [] if isinstance(node, yaml.ScalarNode) or is_alias else node.value
        inner = [each for pair in inner for each in pair] if isinstance(node, yaml.MappingNode) else inner
        if not is_alias:
            node.size = 1 + sum(each.size for each in inner)
            node.height = 1 + max((each.height for each in inner), default=0)
        if node.size > MAX_VALUES or node.height > MAX_DEPTH:
            raise InputError(f"{place}: with its aliases it has over {MAX_VALUES:,} values, or is nested too deep")
        if node.tag.endswith(":timestamp"):  # no setting is a date
            node.tag = "tag:yaml.org,2002:str"
        if node.tag.endswith(":int") and len(node.value) > MAX_DIGITS:
            raise InputError(f"{place}: a number has over {MAX_DIGITS} digits")
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str) and key.value in seen:
                raise InputError(f"line {key.start_mark.line + 1}: the key '{key.value}' is given twice")
            seen.add(key.value if isinstance(key.value, str) else None)
        return super().construct_mapping(node, deep)


def read(path: str | Path) -> dict[str, Any]:
    with at(str(path)):
        try:
            with open(path, "rb") as file:
                content = file.read(MAX_BYTES + 1)
            if len(content) > MAX_BYTES:
                raise InputError(f"it is past the limit of {MAX_BYTES >> 20} MB; keep a matrix in a file of its own")
            config = yaml.load(content, _Loader)
        except InputError:
            raise
        except (ValueError, AttributeError) as error:  # a value that does not suit its explicit tag
            raise InputError(f"it is not valid YAML: {error}") from None
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}") from None
        except yaml.MarkedYAMLError as error:
            line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
            raise InputError(f"{line}it is not valid YAML: {error.problem}") from None
        except yaml.YAMLError as error:
            raise InputError(f"it is not YAML in UTF-8 or UTF-16: {str(error).splitlines()[0]}") from None
        if not isinstance(config, dict):
            raise InputError("it must be a mapping with the key 'codes'; `errorfloor init` writes one to start from")
        return config


def _normal(value: Any, path: tuple[str, ...] = ()) -> Any:
    """Keys as text, and YAML's `1e7`, which loads as text, as a number."""
    if isinstance(value, Mapping):
        return {str(key): _normal(item, (*path, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_normal(item, path) for item in value]
    is_text = bool(path) and path[-1] in TEXT_KEYS
    if isinstance(value, str) and _SCIENTIFIC.fullmatch(value) and not is_text:
        return float(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def checked(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config with its defaults. The library checks each value's range; the schema has the keys and types."""
    result: dict[str, Any] = _normal(config)
    validator = jsonschema.Draft202012Validator(yaml.safe_load((HOME / "config" / "schema.yaml").read_bytes()))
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
        return f"{place}: it must be {wanted}, not {json.dumps(error.instance)[:80]}"
    return f"{place}: {error.message}"


def lengths_in(file: str) -> Any:
    """Those of a run's lengths.yaml."""
    given = read(file)
    if set(given) != {"lengths"}:
        raise InputError(f"{file}: it is no lengths.yaml, whose only key is lengths")
    with at(file):
        checked({**given, "codes": {"any": {"catalogue": "any"}}})
    return given["lengths"]
