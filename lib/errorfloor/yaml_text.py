"""Reading the YAML that users write, and writing YAML that every reader understands alike.

Users' files are read by the rules of YAML 1.2, under which `010` is ten and `10:50:10` is text. Two habits of YAML 1.1
are kept, because configs rely on them: `yes`, `no`, `on` and `off` are booleans, and `<<` merges a mapping.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import yaml as yaml_1_1
from ruamel.yaml import YAML
from ruamel.yaml.composer import Composer
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import AliasEvent
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.tag import Tag

from errorfloor.errors import InputError

# These limits bound the time and memory that reading a file can take. Each is far beyond any real file.
MAX_DEPTH = 30  # the deepest nesting of lists and mappings
MAX_DIGITS = 40  # the most characters in a whole number
MAX_ALIASED_VALUES = 200_000  # the most values that all aliases (`*name`) together may repeat
MAX_ALIASED_CHARACTERS = 2**21  # the most characters that all aliases together may repeat

SCIENTIFIC = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)[eE][+-]?\d+")
_BOOLEAN_WORDS = re.compile("yes|Yes|YES|no|No|NO|on|On|ON|off|Off|OFF")
_TAG_PREFIX = "tag:yaml.org,2002:"
_SCALAR_KINDS = {"int": "a whole number", "float": "a number", "bool": "true or false", "null": "null"}
_KINDS = {*_SCALAR_KINDS, "str", "seq", "map", "merge"}


class NotYamlError(InputError):
    """This error says that a text does not have the syntax of YAML."""


class Literal(str):
    """This is a YAML number, boolean or null, kept as the string that the user typed, such as `1.10` or `off`.

    Being a string, it can serve as a name or a path. Its attribute `value` holds the number, boolean or None that it
    means elsewhere.
    """

    value: int | float | bool | None

    @classmethod
    def of(cls, text: str, value: int | float | bool | None) -> Self:
        """Return the string `text`, with the number, boolean or None that it means in the attribute `value`."""
        literal = cls(text)
        literal.value = value
        return literal


class _Resolver(VersionedResolver):
    """This part of the YAML reader decides whether an unquoted value is text, a number, a boolean or null."""

    @property
    def processing_version(self) -> tuple[int, int]:
        """Return the YAML version 1.2, even under a `%YAML 1.1` header, which some programs write unasked."""
        return (1, 2)

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        """Return the YAML tag, which gives the type, of a node that the file does not tag itself.

        The rules are those of YAML 1.2, and `1e3` is a float. Unquoted `yes`, `no`, `on` and `off` are booleans too,
        and any unsupported type, such as a date, is text.
        """
        is_unquoted_scalar = kind is ScalarNode and implicit[0]
        if is_unquoted_scalar and _BOOLEAN_WORDS.fullmatch(value):
            return Tag(suffix=_TAG_PREFIX + "bool")
        if is_unquoted_scalar and SCIENTIFIC.fullmatch(value):
            return Tag(suffix=_TAG_PREFIX + "float")
        tag = super().resolve(kind, value, implicit)
        return tag if _kind(tag) in _KINDS else self.DEFAULT_SCALAR_TAG  # a date is text


class _Size(NamedTuple):
    """This is the size of a YAML node and all that it holds, once its aliases are replaced by what they refer to."""

    values: int
    characters: int
    depth: int


class _Composer(Composer):
    """This is the part of the YAML reader that builds the tree of nodes, with added checks.

    It raises an `InputError` for a repeated key, an unsupported tag, and nesting or aliases that would take unbounded
    time or memory.
    """

    def __init__(self, loader: Any = None) -> None:
        super().__init__(loader)
        self._sizes: dict[Node, _Size] = {}
        self._nesting = 0
        self._aliased_values = 0
        self._aliased_characters = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Read and return the next YAML node, after checking its depth, tag and keys, and the size of its aliases."""
        place = _line_of(self.parser.peek_event())
        if self.parser.check_event(AliasEvent):
            node = super().compose_node(parent, index)
            self._count_alias(node, place)
            return node

        if self._nesting >= MAX_DEPTH:
            raise InputError(
                f"{place}: it is nested more than {MAX_DEPTH} deep; use fewer levels of lists and mappings"
            )
        self._nesting += 1
        node = super().compose_node(parent, index)
        self._nesting -= 1

        if _kind(node.tag) not in _KINDS:
            raise InputError(f"{place}: the tag {node.tag.replace(_TAG_PREFIX, '!!')} is not supported; leave it out")
        if isinstance(node, MappingNode):
            _require_distinct_keys(node)
        self._sizes[node] = self._size_of(node)
        return node

    def _size_of(self, node: Node) -> _Size:
        """Return a YAML node's depth and its numbers of values and characters, from the sizes of its children."""
        if isinstance(node, ScalarNode):
            return _Size(values=1, characters=len(node.value), depth=1)
        children = [child for pair in node.value for child in pair] if isinstance(node, MappingNode) else node.value
        sizes = [self._sizes[child] for child in children]
        return _Size(
            values=1 + sum(size.values for size in sizes),
            characters=sum(size.characters for size in sizes),
            depth=1 + max((size.depth for size in sizes), default=0),
        )

    def _count_alias(self, target: Node, place: str) -> None:
        """Add the size of `target`, the node that a YAML alias refers to, to the total that the file's aliases repeat.

        An `InputError` that starts with `place`, the alias's line, is raised if the alias is circular, or if it makes
        the document too deep or too large.
        """
        if target not in self._sizes:
            raise InputError(
                f"{place}: an alias refers to the entry that holds it; write the value out in place of the alias"
            )
        size = self._sizes[target]
        if self._nesting + size.depth > MAX_DEPTH:
            raise InputError(
                f"{place}: with its aliases it is nested more than {MAX_DEPTH} deep; "
                "use fewer levels of lists and mappings"
            )
        self._aliased_values += size.values
        self._aliased_characters += size.characters
        if self._aliased_values > MAX_ALIASED_VALUES or self._aliased_characters > MAX_ALIASED_CHARACTERS:
            raise InputError(
                f"{place}: its aliases repeat over {MAX_ALIASED_VALUES:,} values or {MAX_ALIASED_CHARACTERS:,} "
                "characters, which is too large; use fewer aliases"
            )


class _Constructor(SafeConstructor):
    """This is the part of the YAML reader that turns nodes into Python objects.

    Each number, boolean and null becomes a `Literal`, a string that keeps both the typed text and its value.
    """

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        """Return the Python object for a YAML node. A number, boolean or null keeps its text, as a `Literal`.

        An `InputError` is raised for a whole number that is too long, or for a value that does not fit its tag.
        """
        kind = _kind(node.tag)
        if kind == "merge":  # `<<` as a value
            return node.value
        if kind not in _SCALAR_KINDS or not isinstance(node, ScalarNode):
            return super().construct_object(node, deep)
        if kind == "int" and len(node.value) > MAX_DIGITS:
            raise InputError(f"{_line_of(node)}: a number has over {MAX_DIGITS} digits; if it is text, quote it")
        try:
            return Literal.of(node.value, super().construct_object(node, deep))
        except (KeyError, IndexError, ValueError):
            raise InputError(
                f"{_line_of(node)}: {node.value[:80]!r} has the type !!{kind}, but it is not {_SCALAR_KINDS[kind]}; "
                "correct the value or its type"
            ) from None


def _kind(tag: object) -> str:
    """Return the short name of a standard YAML tag, such as "int" for "tag:yaml.org,2002:int"."""
    return str(tag).removeprefix(_TAG_PREFIX)


def _line_of(node_or_event: Any) -> str:
    """Return the line on which a YAML node or parser event starts, as text for a message, such as "line 3"."""
    return f"line {node_or_event.start_mark.line + 1}"


def _require_distinct_keys(mapping: MappingNode) -> None:
    """Raise an `InputError` if a YAML mapping has a key twice, or has a key that is itself a list or a mapping."""
    seen = set()
    for key, _ in mapping.value:
        if not isinstance(key, ScalarNode):
            raise InputError(f"{_line_of(key)}: a key must be a name, and not a list or a mapping")
        if key.value in seen:
            raise InputError(
                f"{_line_of(key)}: the key '{key.value[:80]}' is given twice; remove or rename one of the two"
            )
        seen.add(key.value)


def parse(content: bytes | str) -> Any:
    """Parse a YAML document, and return it as nested dictionaries, lists and strings.

    Each number, boolean and null is a `Literal`: the string as it was typed, with its meaning in the attribute `value`.
    Bad syntax raises `NotYamlError`, and any other fault, such as a repeated key, raises `InputError`.

    >>> parse("1.10: [010, off]")
    {'1.10': ['010', 'off']}
    """
    reader = YAML(typ="safe", pure=True)
    reader.Resolver = _Resolver
    reader.Composer = _Composer
    reader.Constructor = _Constructor
    reader.composer.warn_double_anchors = False
    try:
        return reader.load(content)
    except InputError:
        raise
    except MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = _non_breaking_space_hint(content)
        raise NotYamlError(f"{place}it is not valid YAML: {error.problem}{hint}") from None
    except YAMLError as error:
        raise NotYamlError(
            f"it is not YAML in UTF-8 or UTF-16: {str(error).splitlines()[0]}; save it as plain text in UTF-8"
        ) from None
    except (ValueError, OverflowError, AssertionError) as error:  # a faulty escape, or an unknown version of YAML
        raise NotYamlError(f"it is not valid YAML: {error}") from None


def _non_breaking_space_hint(content: bytes | str) -> str:
    """Return advice for an error message that names the first line with a non-breaking space, or "" if there is none.

    Such a character looks like a space, but YAML does not treat it as one.
    """
    before, found, _ = (content.encode() if isinstance(content, str) else content).partition("\u00a0".encode())
    line = before.count(b"\n") + 1
    return f"; line {line} has a non-breaking space, so replace it by a plain one" if found else ""


def values_of(document: Any) -> Any:
    """Return a copy of a document from `parse`, with real numbers, booleans and None in place of their typed text.

    The keys of mappings stay the strings that were typed.

    >>> values_of(parse("1.10: [010, off, '1e3', 1e3, 1:20]"))
    {'1.10': [10, False, '1e3', 1000.0, '1:20']}
    """
    if isinstance(document, Mapping):
        return {str(key): values_of(item) for key, item in document.items()}
    if isinstance(document, list | tuple):
        return [values_of(item) for item in document]
    return document.value if isinstance(document, Literal) else document


class _Dumper(yaml_1_1.SafeDumper):
    """This YAML writer quotes every string that YAML 1.1 or 1.2 would read as a number, such as `1e3` and `09`."""


_Dumper.add_implicit_resolver(_TAG_PREFIX + "float", re.compile(rf"(?:{SCIENTIFIC.pattern})$"), "+-.0123456789")
_Dumper.add_implicit_resolver(_TAG_PREFIX + "int", re.compile(r"[+-]?(?:0o)?[0-9_]+$"), "+-0123456789")


def dump(data: object, **style: Any) -> str:
    """Return `data` as YAML text that means the same under versions 1.1 and 1.2. `style` goes to PyYAML's `dump`.

    >>> print(dump({"names": ["1e3", "09", "off", "1:20"], "p": 1e-5}, default_flow_style=None), end="")
    names: ['1e3', '09', 'off', '1:20']
    p: 1.0e-05
    """
    return str(yaml_1_1.dump(data, Dumper=_Dumper, **{"sort_keys": False, **style}))
