"""Make a symbolic link with a plain name to the results of a code and decoder whose names need quoting in a shell."""

import os
from pathlib import Path

snakemake = globals()["snakemake"]  # Snakemake defines it above this script

link = Path(snakemake.output[0]).with_suffix("")
Path(snakemake.params.folder).mkdir(parents=True, exist_ok=True)
link.unlink(missing_ok=True)
link.symlink_to(os.path.relpath(snakemake.params.folder, link.parent))
