"""Download the catalogue's matrices under the names that the tests use. Run `python tests/fetch_data.py FOLDER`."""

import argparse
import shutil
from pathlib import Path

import errorfloor as ef
from errorfloor.codes.download import fetch


def fetch_codes(folder):
    (folder / "codes").mkdir(parents=True, exist_ok=True)
    for entry in ef.catalogue().values():
        if entry["file"]:
            file = fetch(entry["url"], entry["sha256"])
            ending = "alist" if ef.load_code(file).origin.startswith("alist") else "qc"
            target = folder / "codes" / f"{entry['file']}.{ending}"
            if not (target.exists() and target.samefile(file)):
                shutil.copyfile(file, target)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        fetch_codes(parser.parse_args().folder)
    except (ef.InputError, OSError) as error:
        parser.exit(2, f"{error}\n")
