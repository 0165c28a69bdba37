"""Write Snakemake's graph of the rules into docs/workflow.md, without the arrows that a longer path implies."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from errorfloor.files import write_text

HOME = Path(__file__).parents[1]
PAGE = HOME / "docs" / "workflow.md"
CONFIG = "codes: {code: {construction: tanner, ebn0: [5]}}"


def edges() -> set[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(CONFIG)
        words = ["--snakefile", str(HOME / "Snakefile"), "--rulegraph", "--configfile", "config.yaml"]
        graph = subprocess.check_output([sys.executable, "-m", "snakemake", *words], cwd=folder, text=True)
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    return {(names[before], names[after]) for before, after in re.findall(r"(\d+) -> (\d+)", graph)}


def without_shortcuts(arrows: set[tuple[str, str]]) -> set[tuple[str, str]]:
    def descendants(rule: str) -> set[str]:
        children = {after for before, after in arrows if before == rule}
        return children.union(*map(descendants, children))

    return arrows - {(before, later) for before, after in arrows for later in descendants(after)}


if __name__ == "__main__":
    lines = "".join(f"    {before} --> {after}\n" for before, after in sorted(without_shortcuts(edges())))
    picture = f"```mermaid\nflowchart TD\n{lines}```"
    write_text(PAGE, re.sub(r"```mermaid\n.*?```", picture, PAGE.read_text("utf-8"), flags=re.DOTALL))
