"""These tests cover constellations and interleavers that are given as lists or files, and the random interleaver."""

import hashlib
import shutil

import numpy as np
import pytest
from runs import checked_setups, errorfloor, job_of, run, write_config

import errorfloor as ef
from errorfloor.channels import channel_of

POINTS = [[0.5, 1.5], [0.5, -1.5], [-0.5, 1.5], [-0.5, -1.5]]
PERMUTATION = [3, 0, 5, 1, 4, 2]
CODE = ef.construct("repetition", n=6)


def made(**settings):
    return channel_of({"modulation": "qpsk", **settings}, ef.Decoder(CODE))


def saved(folder, text):
    path = folder / "table.txt"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "# I Q, by label\n0.5 1.5\n0.5 -1.5\n\n-0.5 1.5 % a remark\n-0.5 -1.5",
        "\ufeffI,Q\r\n0.5,1.5\r\n0.5,-1.5\r\n-0.5,1.5\r\n-0.5,-1.5\r\n,\r\n",
        "My 4 points\nIn-phase;Quadrature\n0,5;1,5\n0,5;-1,5\n-0,5;1,5\n-0,5;-1,5\n",
        '"0.5"\t"1.5"\r5e-1\t\u22121.5\r-.5\t+1.5\r-0.5\t-1.5\r',
        "0.5 + 1.5i\n0.5 - 1.5i\n(-0.5+1.5j)\n-5e-1-1.5e+0j\n",
        "points = [[0.5, 1.5],\n [0.5, -1.5],\n [-0.5, 1.5],\n [-0.5, -1.5]];\n",
        "label I Q\n00 0.5 1.5\n01 0.5 -1.5\n11 -0.5 -1.5\n10 -0.5 1.5\n",
        "Q,I\n1.5,0.5\n-1.5,0.5\n1.5,-0.5\n-1.5,-0.5\n",
        ",I,Q\n0,0.5,1.5\n1,0.5,-1.5\n2,-0.5,1.5\n3,-0.5,-1.5\n",
        "# r\xe9seau\n0.5 1.5\n0.5 -1.5\n-0.5 1.5\n-0.5 -1.5\n".encode("latin-1"),
    ],
)
def test_a_file_of_points_is_the_same_channel_as_the_list(tmp_path, text):
    path = saved(tmp_path, text)
    assert made(modulation=path) == made(modulation=str(path)) == made(modulation=POINTS)


@pytest.mark.parametrize(
    "text",
    [
        "3 0 5\n1 4 2\n",
        "\ufeffplace\r\n4\r\n1\r\n6\r\n2\r\n5\r\n3\r\n",
        "perm = [4, 1, 6, 2, 5, 3]; % from 1",
        "3.0e+00\n0.0e+00\n5.0e+00\n1.0e+00\n4.0e+00\n2.0e+00\n",
        "# the number of tables\n1\n# their length\n6\n3 0 5 1 4 2\n",
        "6\n3 0 5 1 4 2\n",
        "to,from\n0,3\n1,0\n2,5\n3,1\n4,4\n5,2\n",
    ],
)
def test_a_file_with_a_permutation_is_the_same_channel_as_the_list(tmp_path, text):
    channel = made(interleaver=saved(tmp_path, text))
    assert channel == made(interleaver=PERMUTATION)
    assert channel.order(CODE).tolist() == PERMUTATION


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("modulation", "", "no line of numbers"),
        ("modulation", "1 1\n1 -1\n-1 1\n", "3 points, but needs a power of two"),
        ("modulation", "1 1\n1\n", "line 2 has 1 numbers, but line 1 has 2"),
        ("modulation", "1 1\n1 #REF!\n", "line 2: '#REF!' is not a number"),
        ("modulation", "I,Q\n1,NaN\n1,-1\n-1,1\n", "line 2: 'NaN' is not a number"),
        ("modulation", "NaN\n1\n-1\n", "line 1: 'NaN' is not a number"),
        ("modulation", "I,Q\n-inf,inf\n1,1\n-1,-1\n", "line 2: '-inf' is not a number"),
        ("modulation", "nan+nanj\n1+1j\n-1-1j\n", "line 1: 'nan.nanj' is not a number"),
        ("modulation", "#REF!\n1\n-1\n", "line 1: '#REF!' is not a number"),
        ("modulation", "1,2\n3,(4)\n", r"line 2: \(4\) may be negative"),
        ("modulation", "1 1 1 -1 -1 1 -1 -1\n", "each point on a line of its own"),
        ("modulation", "0 -3\n1 -1\n2 3\n3 1\n", "could hold labels"),
        ("modulation", "0.5 1 1\n0.5 1 -1\n", "the first must hold each label once"),
        ("modulation", "radius,phase\n1,45\n1,225\n", "polar coordinates"),
        ("modulation", "1 1\n-1 -1\n".encode("utf-16"), "not text in UTF-8"),
        ("interleaver", "0 1 2 3 4\n", "5 entries, but 6 bits are sent"),
        ("interleaver", "0 1 2\n3 4 1\n", "line 2: 1 is already on line 1"),
        ("interleaver", "0 1 2 3 4 6\n", "6 is not one of the bits 0 to 5"),
        ("interleaver", "0 1 2 3 4 4.5\n", "4.5 is not a whole number"),
    ],
)
def test_a_bad_file_is_refused_by_its_name_and_cause(tmp_path, key, text, cause):
    with pytest.raises(ef.InputError, match=f"{key}: .*table.txt: .*{cause}"):
        made(**{key: saved(tmp_path, text)})


def test_a_missing_file_is_not_taken_for_a_misspelt_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ef.InputError, match=r"Points\.txt: there is no such file in"):
        made(modulation="Points.txt")
    with pytest.raises(ef.InputError, match="did you mean 'random'"):
        made(interleaver="randon")


def test_a_config_finds_a_file_in_the_current_folder_and_then_beside_itself_and_keys_on_its_contents(tmp_path):
    def study():
        entry = {"construction": {"name": "repetition", "n": 6}, "channel": {"modulation": "table.txt"}}
        config = {"codes": {"small": entry}, "base": str(tmp_path), "results": str(tmp_path / "results")}
        return checked_setups(config, [beside / "config.yaml"])["small", "bp"]

    (beside := tmp_path / "configs").mkdir()
    saved(beside, "1\n-1\n")
    first = study()
    assert first.channel.modulation == ((1, 0), (-1, 0))
    saved(beside, "# only a remark is new\n1\n-1\n")
    assert study().keys == first.keys
    saved(tmp_path, "-3\n-1\n3\n1\n")
    second = study()
    assert len(second.channel.modulation) == 4
    assert second.keys["tables"] != first.keys["tables"]
    job = job_of(second)
    for folder in (tmp_path, beside):
        (folder / "table.txt").unlink()
    assert job.study(job.runner("search")).channel == second.channel


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([[0.3, 0.3], [0.3, 0.9], [0.9, 0.3], [0.9, 0.9]], ["far from 0: it takes 80% of the energy"]),
        ([1, -1, 1j, -1j], ["not Gray: the nearest neighbours 00 and 11 differ in 2 bits"]),
        ([-3, -1, 1, 3], ["not Gray: the nearest neighbours 01 and 10"]),
        ([-3, -1, 3, 1], []),
        (np.exp(1j * np.pi / 4 * np.array([1, 0, 4, 5, 2, 7, 3, 6])).round(3), []),
    ],
)
def test_a_table_off_its_centre_or_without_gray_labels_is_remarked_on(points, expected):
    warnings = made(modulation=points).warnings(CODE)
    assert len(warnings) == len(expected)
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))


def test_the_random_interleaver_is_the_documented_function_of_its_seed():
    for seed, channel in {1: made(interleaver="random"), 7: made(interleaver="random", interleaver_seed=7)}.items():
        stream = hashlib.shake_256(b"%d" % seed).digest(48)
        assert channel.order(CODE).tolist() == sorted(range(6), key=lambda bit: stream[8 * bit : 8 * bit + 8])
        assert channel.describe()["interleaver_seed"] == seed


@pytest.mark.slow
def test_a_run_shows_the_channels_warning_everywhere_and_replays_without_its_files(tmp_path):
    (files := tmp_path / "files").mkdir()
    (files / "Points.txt").write_text("1 1\n-1 -1\n1 -1\n-1 1\n")
    (files / "order.txt").write_text("\n".join(str(7 * place % 96) for place in range(96)))
    write_config(tmp_path, channel={"modulation": "files/Points.txt", "interleaver": "files/order.txt"})
    done = run(tmp_path)
    folder = tmp_path / "results" / "small" / "bp"
    report = (tmp_path / "results" / "report.html").read_text()
    for text in (done.stderr, done.stdout, report, *ef.read_table(folder / "estimate.parquet").attrs["warnings"]):
        assert "labels are not Gray" in text
    shutil.rmtree(files)
    errorfloor(tmp_path, "replay", folder, "--ebn0", 6, "--source", "estimate")


@pytest.mark.slow
def test_the_flags_take_a_file_and_name_the_results_folder_by_it(tmp_path):
    (tmp_path / "Points.txt").write_text("1 1\n1 -1\n-1 1\n-1 -1\n")
    flags = ["--modulation", "./Points.txt", "--interleaver", "random", "--ebn0", 3]
    errorfloor(tmp_path, "run", "ccsds-128", *flags, "--cores", 1, "--time", 20)
    table = ef.read_table(tmp_path / "results" / "ccsds-128" / "bp, Points.txt, random" / "estimate.parquet")
    assert table.attrs["channel"]["modulation"] == [[1, 1], [1, -1], [-1, 1], [-1, -1]]
