"""This script records a release's public interface and sample results in a new folder of tests/releases/.

Install that release, run the config FOLDER/config.yaml with it, and then run `python tests/pin_release.py FOLDER`.
"""

import contextlib
import inspect
import io
import re
import shutil
import sys
import tempfile
from operator import attrgetter
from pathlib import Path

import numpy as np
import yaml

import errorfloor as ef
from errorfloor.cli import main
from errorfloor.workflow import HOME

METHODS = ("Decoder.decode", "Decoder.decode_plain", "Decoder.on", "Code.sigma", "Code.above_capacity")
LARGEST_RECORD = 6000  # This limit is in bytes. A few small records suffice to show that stored work still opens.


def help_of(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def flags():
    commands = re.findall(r"^    ([a-z]+)", help_of(), re.MULTILINE)
    return {command: sorted(set(re.findall(r"(?<=[ \[])--?[a-z][a-z0-9-]*", help_of(command)))) for command in commands}


def signature(name):
    parameters = inspect.signature(attrgetter(name)(ef)).parameters.values()
    return [
        [parameter.name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for parameter in parameters
    ]


def config_keys(schema, path=()):
    inner = dict(schema.get("properties", {}))
    if "properties" in (schema.get("additionalProperties") or {}):
        inner["*"] = schema["additionalProperties"]
    for key, part in inner.items():
        if key != "*":
            yield ".".join([*path, key])
        yield from config_keys(part, (*path, key))


def attributes():
    """Return the names of the public attributes of `Code`, `Decoder` and the results of decoding and replaying."""
    decoder = ef.Decoder(ef.construct("tanner"))
    code = "H n m k edges rate girth fingerprint punctured shortened counted sent corrects origin warnings info usage"
    return {
        "Code": sorted([*code.split(), "sigma", "above_capacity", "bit_degrees", "check_degrees"]),
        "Decoder": ["arguments", "code", "decode", "decode_plain", "describe", "on", "settings", "symmetry"],
        "Decoded": sorted(vars(decoder.decode([[1.0] * 155]))),
        "Replay": sorted(vars(ef.replay(decoder, 3, 0))),
    }


def replays(results):
    found = {}
    for path in sorted(results.glob("*/*/*_failures.parquet")):
        source = path.stem.removesuffix("_failures")
        row = ef.read_table(path).to_dict("records")[0]
        axis, x = ("p", row["p"]) if "p" in row else ("ebn0", row["ebn0_db"])
        with tempfile.TemporaryDirectory() as out:
            words = ["--source", source, f"--{axis}", str(x), "--frame", str(row["frame"]), "--out", out]
            assert main(["replay", str(path.parent), *words]) == 0
            llr = [round(float(value), 4) for value in Path(out, "llr.txt").read_text().split()[:40]]
        found[f"{path.parent.relative_to(results)}/{source}"] = {axis: x, "frame": row["frame"], "llr": llr}
    return found


def pin_vectors(folder):
    """Write a second batch of test vectors and a simulated device's answers to `folder`.

    Return the error rates that `score` gives for them, and the number and the replayed syndrome weights of one frame.
    """
    code = ef.construct("peg", n=96, m=48)
    model = ef.Decoder(code, "min-sum", 10, schedule="layered", offset=0.5, quantization={})
    device = ef.Decoder(code, "min-sum", 10, schedule="layered", offset=1.0, quantization={})
    first = ef.vectors(model, ebn0=7, count=200, budget=2)
    batch = ef.vectors(count=200, budget=2, after=(first, device.decode(first.llr).last), out=folder)
    np.savetxt(folder / "answers.txt", device.decode(batch.llr).last, fmt="%d", delimiter="")
    tables = ef.score(folder, folder / "answers.txt", details=True)
    frame = int(tables["disagreements"]["frame"][0])
    return {
        "score": tables["estimate"][["fer", "fer_stderr", "ber"]].to_dict("records")[0],
        "frame": frame,
        "syndrome_weights": np.asarray(batch.replay(frame).syndrome_weights).tolist(),
    }


def pin(folder):
    target, results = Path(__file__).parent / "releases" / ef.__version__, folder / "results"
    interface = {
        "signatures": {name: signature(name) for name in [*ef.__all__, *METHODS] if name != "InputError"},
        "attributes": attributes(),
        "info": list(ef.construct("tanner").info()),
        "flags": flags(),
        "config": list(config_keys(yaml.safe_load((HOME / "config" / "schema.yaml").read_text()))),
        "catalogue": {name: [entry["file"], entry["sha256"]] for name, entry in ef.catalogue().items()},
        "replays": replays(results),
    }
    target.mkdir()
    interface["vectors"] = pin_vectors(target / "vectors")
    heading = (
        f"# The public interface of release {ef.__version__}, as that release reported it. It must never be edited.\n"
    )
    text = yaml.safe_dump(interface, sort_keys=False, default_flow_style=None, width=120)
    (target / "interface.yaml").write_text(heading + text)
    shutil.copy(folder / "config.yaml", target)
    tables = [path for path in results.glob("[!.]*/*/*") if path.suffix in (".parquet", ".npz", ".yaml", ".json")]
    records = [path for path in results.glob(".work/store/*/*.s*") if path.stat().st_size < LARGEST_RECORD]
    for path in [*tables, *sorted(records)[::3]]:
        (target / path.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, target / path.relative_to(folder))


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
