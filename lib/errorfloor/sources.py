"""A hash of what a function does, for the keys of stored results.

It covers the definitions in this package that the function can reach, and the data files that they read. Comments,
docstrings, annotations, layout, the version number and whatever is not reached leave it as it is.
"""

import ast
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
NAME = PACKAGE.name
Name = tuple[str, str]  # a module, and a name in it


class _Stripper(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        node.annotation = ast.Constant("ClassVar" in ast.unparse(node.annotation))
        return self.generic_visit(node)


def meaning(tree: ast.AST) -> str:
    """The code without its comments, docstrings, annotations and layout."""
    return ast.unparse(_Stripper().visit(tree))


@dataclass(frozen=True)
class _Definition:
    text: str
    names: frozenset[str]  # that it uses
    attributes: frozenset[str]  # likewise; any text may name one
    method: str = ""  # a method counts only if something names it


@dataclass(frozen=True)
class _Module:
    definitions: dict[str, list[_Definition]]  # under "", what it runs when it is imported
    imports: dict[str, Name]


def _definition(node: ast.AST, method: str = "") -> _Definition:
    text = meaning(node)
    nodes = list(ast.walk(node))
    names = {each.id for each in nodes if isinstance(each, ast.Name)}
    attributes = {each.attr for each in nodes if isinstance(each, ast.Attribute)}
    attributes |= {each.value for each in nodes if isinstance(each, ast.Constant) and isinstance(each.value, str)}
    return _Definition(
        text=text,
        names=frozenset(names),
        attributes=frozenset(attributes),
        method="" if method.startswith(("__", "visit")) else method,
    )


@lru_cache(512)
def _parsed(content: bytes) -> _Module:
    tree = ast.parse(content)
    module = _Module({}, {})
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            module.imports.update({each.asname or each.name: (node.module or "", each.name) for each in node.names})
    for node in tree.body:
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if is_docstring or isinstance(node, ast.Import | ast.ImportFrom | ast.If):
            continue
        parts = []
        if isinstance(node, ast.ClassDef):
            parts = [_definition(each, each.name) for each in node.body if isinstance(each, ast.FunctionDef)]
            node.body = [each for each in node.body if not isinstance(each, ast.FunctionDef)]
        stored = [each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)]
        for name in [node.name] if isinstance(node, ast.ClassDef | ast.FunctionDef) else stored or [""]:
            module.definitions.setdefault(name, []).extend([_definition(node), *parts])
    return module


def _path(module: str) -> Path | None:
    stem = PACKAGE.parent.joinpath(*module.split("."))
    files = (stem.with_suffix(".py"), stem / "__init__.py") if module.split(".")[0] == NAME else ()
    return next(filter(Path.is_file, files), None)


def _reached(entries: tuple[Name, ...], without: tuple[str, ...]) -> Iterator[bytes]:
    @cache
    def module_of(name: str) -> _Module | None:
        return _parsed(path.read_bytes()) if (path := _path(name)) else None

    names = set(entries)
    attributes: set[str] = set()
    whole: set[str] = set()  # modules that are used as a.b
    texts: set[tuple[str, str, str]] = set()
    size = -1
    while size < len(names) + len(texts) + len(attributes):  # until a pass reaches nothing new
        size = len(names) + len(texts) + len(attributes)
        names |= {(each, name) for each in whole for name in attributes & module_of(each).definitions.keys()}  # type: ignore[union-attr]
        for place, name in list(names):
            if not (module := module_of(place)) or name == "__version__":
                continue
            if name in module.imports and name not in module.definitions:
                names.add(origin := module.imports[name])
                whole |= {".".join(origin)} if module_of(".".join(origin)) else set()
            for each in [*module.definitions.get(name, []), *module.definitions.get("", [])]:
                if (not each.method or each.method in attributes) and (place, name, each.text) not in texts:
                    texts.add((place, name, each.text))
                    names |= {(place, used) for used in each.names}
                    attributes |= each.attributes.difference(without)
    yield repr(sorted(texts)).encode()
    for place in sorted({place for place, _, text in texts if "__file__" in text}):
        folder = _path(place).parent  # type: ignore[union-attr]
        yield from (file.read_bytes() for file in sorted(folder.iterdir()) if file.suffix in _DATA)


_DATA = (".txt", ".yaml", ".html", ".md")


def snapshot() -> str:
    """Changes whenever any file of the package does. It is far quicker than `source_hash`."""
    files = sorted(file for file in PACKAGE.rglob("*") if file.suffix in (".py", *_DATA))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()[:16]


def source_hash(*entries: str, without: tuple[str, ...] = ()) -> str:
    """Of the functions named as in `study:Study`, and all that they reach but the methods `without`."""
    names = tuple((f"{NAME}.{entry.split(':')[0]}", entry.split(":")[1]) for entry in entries)
    return hashlib.sha256(b"\0".join(_reached(names, without))).hexdigest()[:16]
