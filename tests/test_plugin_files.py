"""The libraries and data files that a plug-in decoder uses are part of its key, however the plug-in finds them.

The key is the hash that decides whether stored results may be reused.
"""

import ctypes
import functools
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import Q
from runs import ROOT, checked_setups, job_of, run, write_config
from test_plugins import CODE, LIBRARY, compile_c, elsewhere, key, word, write  # noqa: F401

import errorfloor as ef
from errorfloor.workflow import config

HEADER = """import ctypes, functools, glob, importlib, os, pathlib, subprocess, sys
import numpy as np
HERE = pathlib.Path(__file__).parent
"""
LOADERS = [
    "ctypes.CDLL(str(HERE / 'build' / 'libword.so'))",
    "ctypes.CDLL(os.path.join(HERE, 'build', 'lib' + 'word' + '.' + 'so'))",
    "ctypes.cdll.LoadLibrary(f'{HERE}/build/libword.{\"so\"}')",
    "ctypes.CDLL(glob.glob(str(HERE / '*' / 'libw*'))[0])",
    "ctypes.CDLL(os.environ['WORD_LIBRARY'])",
    "np.ctypeslib.load_library('libword', HERE / 'build')",
    "ctypes.CDLL('libword.so')",  # This library is found through LD_LIBRARY_PATH.
    "ctypes.CDLL(HERE / 'build' / 'libouter.so')",  # This library links to libword.so.
]
READERS = [
    "int((HERE / 'word.txt').read_text())",
    "int(np.loadtxt(HERE / 'word.txt'))",
    "int(np.memmap(HERE / 'word.txt')[0]) - ord('0')",
    "int(os.read(os.open(HERE / 'word.txt', os.O_RDONLY), 1))",
    "int(subprocess.check_output(['cat', 'word.txt'], cwd=HERE))",
    "importlib.import_module('com' + 'puted').WORD",
]
WHEN = {
    "on import": "WORD = {0}\ndef decode(llr):\n    return (llr < 0) * 0 + WORD\n",
    "on each call": "def decode(llr):\n    return (llr < 0) * 0 + {0}\n",
    "on the first call": "once = functools.cache(lambda: {0})\ndef decode(llr):\n    return (llr < 0) * 0 + once()\n",
}


def build_word(path, value):
    path.parent.mkdir(exist_ok=True)
    compile_c(path, f"int word(void) {{ return {value}; }}")


def link_to_word(path, text, folder):
    words = ["cc", "-shared", "-fPIC", "-o", path, "-x", "c", "-", f"-L{folder}", "-lword", f"-Wl,-rpath,{folder}"]
    subprocess.run(words, input=text, text=True, check=True)


KEYS_IN_FRESH_PROCESSES = """
import os, sys
import errorfloor as ef
code = ef.Code([[1, 1]])
for name in sys.argv[1:]:
    if not os.fork():
        print(ef.Decoder(code, decoder=name).describe()["source"], flush=True)
        os._exit(0)
    assert not os.wait()[1]
"""


@pytest.mark.slow
def test_a_rebuilt_library_changes_the_key_however_its_path_is_built(tmp_path):
    library = tmp_path / "build" / "libword.so"
    build_word(library, 0)
    link_to_word(library.with_name("libouter.so"), "int word(void); int outer(void) { return word(); }", library.parent)
    link_to_word("compiled.so", "int word(void);\n" + LIBRARY.replace("%d", "word()"), library.parent)
    texts = [HEADER + when.format(f"{loader}.word()") for loader in LOADERS for when in WHEN.values()]
    for number, text in enumerate(texts):
        write(tmp_path / f"plugin{number}.py", text)
    names = ["compiled.so", *(f"plugin{number}.py:decode" for number in range(len(texts)))]
    environment = {**os.environ, "WORD_LIBRARY": str(library), "LD_LIBRARY_PATH": str(library.parent)}

    def keys():
        words = [sys.executable, "-c", KEYS_IN_FRESH_PROCESSES, *names]
        return dict(zip(names, subprocess.check_output(words, env=environment).split(), strict=True))

    before = keys()
    assert keys() == before
    build_word(library, 1)
    assert [name for name, after in keys().items() if after == before[name]] == []


@pytest.mark.parametrize("when", WHEN)
@pytest.mark.parametrize("reader", READERS)
def test_an_edited_data_file_is_read_again_and_changes_the_key(tmp_path, reader, when):
    write(tmp_path / "mine.py", HEADER + WHEN[when].format(reader))
    keys = []
    for value in (0, 0, 1, 0):
        write(tmp_path / "word.txt", str(value))
        write(tmp_path / "computed.py", f"WORD = {value}\n")
        keys.append(key("mine:decode"))
        assert word("mine:decode") == value
    assert keys[0] == keys[1] == keys[3] != keys[2]


def test_a_file_that_an_option_names_is_part_of_a_compiled_plugins_key(tmp_path):
    compile_c("model.so", LIBRARY % 0)
    keys = set()
    for weights in ("0.75", "0.5", "0.75"):
        write(tmp_path / "weights.txt", weights)
        keys.add(ef.Decoder(CODE, decoder="model.so", options={"files": ["weights.txt"]}).describe()["source"])
    assert len(keys) == 2


def test_logs_and_scratch_files_are_no_part_of_the_key(tmp_path):
    body = """
def decode(llr):
    with open("log.txt", "a") as log:
        print(len(open("log.txt").read()), file=log)
    subprocess.run("echo $$ > answer.txt", shell=True)
    open("answer.txt").read(), open("/proc/self/stat").read()
    return llr < 0
"""
    write(tmp_path / "mine.py", HEADER + body)
    decoder = ef.Decoder(CODE, decoder="mine:decode")
    assert decoder.describe()["source"] == decoder.plugin.model.code_key


def test_two_plugins_that_link_to_one_library_both_depend_on_it(tmp_path):
    build_word(tmp_path / "libword.so", 0)
    for name in ("one.so", "two.so"):
        link_to_word(name, "int word(void);\n" + LIBRARY.replace("%d", "word()"), tmp_path)
        assert str(tmp_path / "libword.so") in ef.Decoder(CODE, decoder=name).plugin.model.dependencies.hashes


def test_a_table_that_another_program_makes_is_part_of_the_key(tmp_path):
    reader = "(subprocess.run(['sh', 'build.sh']), int(open('table.txt').read()))[1]"
    write(tmp_path / "build.sh", "cmp -s source.txt table.txt || cp source.txt table.txt")
    write(tmp_path / "mine.py", HEADER + WHEN["on each call"].format(reader))
    keys = set()
    for value in (0, 1):
        write(tmp_path / "source.txt", str(value))
        keys.add(key("mine:decode"))
    assert len(keys) == 2


def test_each_decoder_of_one_module_depends_on_the_file_of_its_own_options(tmp_path, monkeypatch):
    write(tmp_path / "mine.py", HEADER + "def decode(llr, table):\n    return llr < len((HERE / table).read_text())\n")
    for name in "ab":
        write(tmp_path / name, name)
    decoders = [ef.Decoder(CODE, decoder="mine:decode", options={"table": name}) for name in "aba"]
    monkeypatch.chdir(ROOT)
    for decoder, name in zip(decoders, "aba", strict=True):
        decoder.describe()
        assert list(decoder.plugin.model.dependencies.hashes) == [str(tmp_path / name)]


def test_a_plugin_with_worker_processes_gets_a_warning(tmp_path, caplog):
    write(tmp_path / "mine.py", HEADER + WHEN["on each call"].format("(os.wait()[1] if os.fork() else os._exit(0))"))
    key("mine:decode")
    assert "starts worker processes" in caplog.text


@pytest.mark.parametrize("held", ["library", "function", "cache"])
def test_a_library_that_was_loaded_before_is_found_and_refused_once_rebuilt(tmp_path, held):
    def plugin(path):
        library = ctypes.CDLL(path)
        function = library.word
        lazily = functools.cache(lambda: ctypes.CDLL(path))
        lazily()
        return {
            "library": lambda llr: llr < library.word(),
            "function": lambda llr: llr < function(),
            "cache": lambda llr: llr < lazily().word(),
        }[held]

    for value in (0, 1):
        build_word(tmp_path / str(value) / "libword.so", value)
    first, second = (plugin(tmp_path / str(value) / "libword.so") for value in (0, 1))
    assert key(first) != key(second)
    build_word(tmp_path / "1" / "libword.so", 2)
    with pytest.raises(ef.InputError, match=r"libword\.so was rebuilt.*restart Python"):
        key(second)


LATE = """
def decode(llr):
    threshold = float((HERE / "late.txt").read_text()) if len(llr) > 100 else 0
    return np.repeat(llr.sum(axis=1, keepdims=True) < threshold, llr.shape[1], axis=1)
"""


def test_a_file_that_only_the_trial_opens_decides_which_stored_work_a_run_uses(tmp_path):
    write(tmp_path / "mine.py", HEADER + LATE)
    decoders = {"mine": {"decoder": "mine.py:decode"}}
    file = write_config(tmp_path, top={"decoders": decoders}, construction={"name": "repetition", "n": 3})

    def setup(text):
        write(tmp_path / "late.txt", text)
        return checked_setups(config.read(file))["small", "mine"]

    job = job_of(before := setup("0"))
    assert setup("0").steps == before.steps
    assert not {step.store for step in setup("0.0").steps.values()} & {step.store for step in before.steps.values()}
    with pytest.raises(ef.InputError, match=r"late\.txt, which decoder mine\.py:decode uses, was edited"):
        job.verify("search")


VOTING = """
library = ctypes.CDLL(os.path.join(HERE, "build", "lib" + "word.so"))
def decode(llr):
    return np.repeat(llr[:, : library.word()].sum(axis=1, keepdims=True) < 0, llr.shape[1], axis=1)
"""


@pytest.mark.slow
def test_the_workflow_computes_again_after_a_library_is_rebuilt_and_not_otherwise(tmp_path):
    write(tmp_path / "mine.py", HEADER + VOTING)
    settings = {"construction": {"name": "repetition", "n": 5}, "monte_carlo": {"ebn0": [3], "errors": 400}}
    write_config(tmp_path, top={"decoders": {"mine": {"decoder": "mine.py:decode"}}}, **settings)
    folder = tmp_path / "results" / "small" / "mine"
    for voters in (5, 1):
        build_word(tmp_path / "build" / "libword.so", voters)
        run(tmp_path)
        row = ef.read_table(folder / "monte_carlo.parquet").iloc[0]
        exact = Q(np.sqrt(2 * 10**0.3 * voters / 5))
        assert abs(row["errors"] - exact * row["frames"]) < 4 * np.sqrt(exact * row["frames"])
    made = json.loads((folder / "made.json").read_text())
    assert "redoing" not in run(tmp_path).stderr
    assert json.loads((folder / "made.json").read_text()) == made
