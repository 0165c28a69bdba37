"""A plug-in decoder's key changes with whatever changes its results, and always describes the code that runs.

The key is the hash that decides whether stored results may be reused.
"""

import importlib.machinery
import shutil
import subprocess
import sys
import sysconfig
from functools import partial

import numpy as np
import pytest
from helpers import compiled_example, noisy, unavailable
from runs import ROOT, errorfloor, write_config

import errorfloor as ef
from errorfloor.cli import main

CODE = ef.construct("repetition", n=3)
FRAME = [[1.0, -2.0, 3.0]]
USES = "from {} import WORD\ndef decode(llr):\n    return (llr < 0) * 0 + WORD\n"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if str(tmp_path) in str(getattr(sys.modules[name], "__file__", "")):
            del sys.modules[name]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def key(plugin):
    return ef.Decoder(CODE, decoder=plugin).describe()["source"]


def word(plugin):
    return ef.Decoder(CODE, decoder=plugin).decode(FRAME).bits[0, 0]


def compile_c(path, text):
    if not shutil.which("cc"):
        unavailable("there is no C compiler on the PATH")
    subprocess.run(["cc", "-shared", "-fPIC", "-x", "c", "-o", path, "-"], input=text, text=True, check=True)


def biased(llr, bias, table=None):
    return llr < bias


class Model:
    def __init__(self, bias):
        self.bias = bias

    def decode(self, llr):
        return llr < self.bias


def typed_at_a_prompt(bias):
    names = {"__name__": "__main__", "BIAS": bias}
    exec("def helper(llr):\n    return llr < BIAS\ndef decode(llr):\n    return helper(llr)", names)
    return names["decode"]


@pytest.mark.parametrize(
    "make",
    [
        lambda x: partial(biased, bias=x),
        lambda x: partial(biased, bias=0, table=np.r_[np.zeros(5000), x, np.zeros(5000)]),
        lambda x: lambda llr: llr < x,
        lambda x: lambda llr, bias=x: llr < bias,
        lambda x: Model(x).decode,
        typed_at_a_prompt,
    ],
    ids=["partial", "array", "closure", "default", "method", "global"],
)
def test_the_key_follows_what_is_bound_into_a_function(make):
    assert key(make(1)) == key(make(1)) != key(make(2))


def test_a_cache_in_a_named_plugin_leaves_its_key(tmp_path):
    write(tmp_path / "caching.py", "seen = []\ndef decode(llr):\n    seen.append(1)\n    return llr < 0\n")
    before = key("caching:decode")
    word("caching:decode")
    assert key("caching:decode") == before


@pytest.mark.parametrize("name", ["mine:decode", "mine.py:decode"])
def test_an_edited_module_runs_as_it_is_now(tmp_path, name):
    write(tmp_path / "mine.py", USES.format("parts.inner"))
    write(tmp_path / "parts" / "inner.py", "WORD = 0\n")
    before = key(name)
    assert word(name) == 0
    write(tmp_path / "parts" / "inner.py", "WORD = 1\n")
    assert (word(name), key(name) != before) == (1, True)


def test_two_plugins_each_get_their_own_module_of_one_name(tmp_path):
    for value in (0, 1):
        write(tmp_path / str(value) / "mine.py", USES.format("tables"))
        write(tmp_path / str(value) / "tables.py", f"WORD = {value}\n")
    assert [word(f"{value}/mine.py:decode") for value in (0, 1, 0)] == [0, 1, 0]


@pytest.mark.parametrize("name", ["chip:decode", "wrapper.py:decode"])
def test_the_key_follows_every_module_of_an_installed_package(tmp_path, name):
    package = tmp_path / "site-packages" / "chip"
    sys.path.append(str(package.parent))
    write(package / "__init__.py", "from .core import decode\n")
    write(package / "core.py", USES.format(".constants"))
    write(package / "constants.py", "WORD = 0\n")
    write(tmp_path / "wrapper.py", "from chip import decode\n")
    before = key(name)
    write(package / "constants.py", "WORD = 1 + 0\n")
    assert (word(name), key(name) != before) == (1, True)


def key_in_a_new_process(name):
    script = f"import errorfloor as ef; print(ef.Decoder(ef.Code([[1, 1]]), decoder={name!r}).describe()['source'])"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout


EXTENSION = """#include "%s/Python.h"
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "fast"};
PyMODINIT_FUNC PyInit_fast(void) {
    PyObject *made = PyModule_Create(&module);
    PyModule_AddIntConstant(made, "WORD", %d);
    return made;
}
"""


def test_a_rebuilt_extension_changes_the_key_and_needs_a_new_process(tmp_path):
    headers, file = sysconfig.get_path("include"), f"fast{importlib.machinery.EXTENSION_SUFFIXES[0]}"
    write(tmp_path / "mine.py", USES.format("fast"))
    compile_c(file, EXTENSION % (headers, 0))
    before = key("mine.py:decode")
    assert key_in_a_new_process("mine.py:decode").strip() == before
    compile_c(file, EXTENSION % (headers, 1))
    assert key_in_a_new_process("mine.py:decode").strip() != before
    with pytest.raises(ef.InputError, match="restart Python"):
        key("mine.py:decode")


LIBRARY = """#include <string.h>
int errorfloor_decode(int n, int m, void *a, void *b, int frames, void *llr, char *words, char *options) {
    memset(words, %d, n * frames);
    return 0;
}
"""


def test_a_rebuilt_library_runs_its_new_code_and_an_older_decoder_keeps_the_old(tmp_path):
    compile_c("model.so", LIBRARY % 0)
    old = ef.Decoder(CODE, decoder="model.so")
    compile_c("new.so", LIBRARY % 1)
    shutil.copyfile("new.so", "model.so")  # This overwrites the loaded file in place.
    assert (word("model.so"), old.decode(FRAME).bits[0, 0]) == (1, 0)
    assert key("model.so") != old.describe()["source"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.so", "new.so"]


def test_a_library_that_python_loads_by_name_is_part_of_the_key(tmp_path):
    write(tmp_path / "mine.py", "import ctypes\ndef decode(llr):\n    ctypes.CDLL('./helper.so')\n    return llr < 0\n")
    write(tmp_path / "helper.so", "one build")
    before = key_in_a_new_process("mine.py:decode")
    write(tmp_path / "helper.so", "another")
    assert key_in_a_new_process("mine.py:decode") != before


def test_a_plugin_at_a_relative_path_serves_another_code_from_another_folder(tmp_path, monkeypatch):
    write(tmp_path / "mine.py", "def decode(llr):\n    return llr < 0\n")
    decoder = ef.Decoder(CODE, decoder="mine.py:decode")
    monkeypatch.chdir(ROOT)
    other = decoder.on(ef.construct("repetition", n=2))
    assert other.decode([[1.0, -1.0]]).bits.tolist() == [[0, 1]]
    assert (other.arguments, other.describe()) == (decoder.arguments, decoder.describe())


@pytest.mark.slow
def test_a_config_improves_with_a_relative_plugin_and_replay_runs_only_what_the_user_names(tmp_path, capsys):
    write(tmp_path / "sub" / "tables.py", "ITERATIONS = 10\n")  # One of the workflow's own scripts has the same name.
    write(
        tmp_path / "sub" / "mine.py",
        "import functools, errorfloor as ef\n"
        f"open({str(tmp_path / 'imported')!r}, 'w').close()\n"
        "@functools.cache\n"
        "def made(code):\n"
        "    import tables\n"
        "    return ef.Decoder(code, iterations=tables.ITERATIONS)\n"
        "def decode(llr, code):\n"
        "    return made(code).decode(llr, threads=1).bits\n",
    )
    decoders = {"mine": {"decoder": "sub/mine.py:decode", "cost": 1e-4}}
    code = {"name": "random", "n": 40, "m": 20}
    write_config(tmp_path, top={"decoders": decoders}, construction=code, improve={"ebn0": 6, "budget": 2})
    assert "At 6 dB" in errorfloor(tmp_path, "run", "--config", "config.yaml").stdout.replace("at 6", "At 6")

    (tmp_path / "imported").unlink()
    words = ["replay", "results/small/mine", "--ebn0", "4"]
    assert main(words) == 2
    assert "--decoder" in capsys.readouterr().err
    assert not (tmp_path / "imported").exists()
    assert main([*words, "--decoder", "sub/mine.py:decode"]) == 0


def test_the_example_finds_an_option_by_its_whole_key(tmp_path):
    code = ef.construct("tanner")
    llr = noisy(code, 2.5, 200)
    plugin = compiled_example(tmp_path)

    def decoded(**options):
        return ef.Decoder(code, decoder=plugin, options=options).decode(llr).last.tolist()

    decoys = {"min_iterations": 1, "note": 'a \\" iterations=1 ', "table": [{"x y": "] iterations=1"}, 2]}
    assert decoded(**decoys) == decoded() == decoded(iterations=10) != decoded(iterations=1)
    assert decoded(**decoys, iterations=2.0) == decoded(iterations=2) != decoded()
    with pytest.raises(ef.InputError, match="returned status 2"):
        decoded(iterations="ten")


COUNTING = """#include <string.h>
int errorfloor_decode_with_iterations(int n, int m, void *a, void *b, int frames, float *llr, char *words,
                                      int *iterations, char *options) {
    memset(words, 0, n * frames);
    for (int frame = 0; frame < frames; frame++) iterations[frame] = 1 + (llr[frame * n] < 0);
    return 0;
}
"""


def test_a_plugin_may_report_its_iterations():
    built_in = ef.Decoder(ef.construct("tanner"))

    def decode(llr):
        decoded = built_in.decode(llr, threads=1)
        return decoded.last, decoded.iterations

    wrapped = ef.Decoder(built_in.code, decoder=decode)
    llr = noisy(built_in.code, 2.5, 50)
    assert wrapped.decode(llr).iterations.tolist() == built_in.decode(llr).iterations.tolist()
    compile_c("model.so", COUNTING)
    for name in ("model.so", "model.so:errorfloor_decode_with_iterations"):
        assert ef.Decoder(CODE, decoder=name).decode([[1, 1, 1], [-1, 1, 1]]).iterations.tolist() == [1, 2]


def test_two_rows_are_words_and_faulty_iterations_are_refused():
    two_frames = [[1.0, -2.0, 3.0], [1.0, 2.0, 3.0]]
    assert ef.Decoder(CODE, decoder=lambda llr: tuple(llr < 0)).decode(two_frames).bits[0].tolist() == [0, 1, 0]
    for iterations in (3, [1, -1], [1, 1.5], ["a", "b"]):
        with pytest.raises(ef.InputError, match="one whole number from 0 up for each frame"):
            ef.Decoder(CODE, decoder=lambda llr, count=iterations: (llr < 0, count)).decode(two_frames)
