"""Write the graph of the workflow's rules into docs/workflow.md, without the edges that a longer path implies."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from errorfloor.files import write_text

REPOSITORY = Path(__file__).parents[1]
PAGE = REPOSITORY / "docs" / "workflow.md"
CONFIG = "codes: {code: {construction: tanner, ebn0: [5]}}"  # a minimal config, from which Snakemake builds the graph


def rule_edges() -> set[tuple[str, str]]:
    """Return the edges of Snakemake's rule graph, as pairs of rule names in which the second rule needs the first."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(CONFIG)
        arguments = ["--snakefile", str(REPOSITORY / "Snakefile"), "--rulegraph", "--configfile", "config.yaml"]
        graph = subprocess.check_output([sys.executable, "-m", "snakemake", *arguments], cwd=folder, text=True)
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    return {(names[before], names[after]) for before, after in re.findall(r"(\d+) -> (\d+)", graph)}


def without_shortcuts(edges: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Return the transitive reduction of an acyclic graph: its `edges` without those that a longer path implies."""

    def descendants(rule: str) -> set[str]:
        children = {after for before, after in edges if before == rule}
        return children.union(*map(descendants, children))

    return edges - {(before, later) for before, after in edges for later in descendants(after)}


if __name__ == "__main__":
    lines = "".join(f"    {before} --> {after}\n" for before, after in sorted(without_shortcuts(rule_edges())))
    picture = f"```mermaid\nflowchart TD\n{lines}```"
    write_text(PAGE, re.sub(r"```mermaid\n.*?```", picture, PAGE.read_text("utf-8"), flags=re.DOTALL))
