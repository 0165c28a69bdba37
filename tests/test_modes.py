"""A code from a standard is modulated and interleaved as that standard says, or else the user gets a warning.

A mode is a combination of a code and a modulation that the standard defines.
"""

import logging
import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

import errorfloor as ef
from errorfloor.channels import channel_of
from errorfloor.channels.constellations import constellation, shaped_constellation
from errorfloor.channels.departures import departures_from_standard
from errorfloor.channels.frames import Frames
from errorfloor.channels.modulated import Modulated
from errorfloor.codes.standards import standards
from errorfloor.codes.standards.constellations import points_of
from errorfloor.codes.standards.modes import mode_of, modes_of, nominal_rate
from errorfloor.tables import plain_data

BROADCAST = [name for name in standards() if name.startswith(("dvb-", "atsc3-"))]
SHAPED = sorted({mode for name in BROADCAST for mode in modes_of(name).values() if mode.constellation})
ATSC_RATES = [f"r{numerator}15" for numerator in range(2, 14)]
# These are the points of 16-QAM in TS 38.211, clause 5.1.4.
UNIFORM_16QAM = [complex(a * (2 - c), b * (2 - d)) for a, b, c, d in product((1, -1), repeat=4)]


def sent(name, modulation, **more):
    code = ef.load_code(name)
    return code, channel_of({"modulation": modulation, **more}, ef.Decoder(code))


def complex_points(name, modulation):
    return sent(name, modulation)[1].constellation.points @ [1, 1j]


def bicm_capacity(symbol, esn0):
    """Return the sum of the bits' mutual informations at this Es/N0 in dB, by Gauss-Hermite quadrature."""
    points = symbol.points * math.sqrt(2 * 10 ** (esn0 / 10))
    nodes, weights = np.polynomial.hermite_e.hermegauss(12 if points.shape[1] == 2 else 60)
    grid = np.indices([len(nodes)] * points.shape[1]).reshape(points.shape[1], -1).T
    chances = (weights / weights.sum())[grid].prod(axis=1)
    loss = 0.0
    for point, label in zip(points, symbol.labels, strict=True):
        logs = -((nodes[grid][:, None] + point - points) ** 2).sum(axis=2) / 2
        likelihoods = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
        loss -= chances @ np.log2(likelihoods @ (symbol.labels == label)).sum(axis=1)
    return symbol.bits - len(symbol.places) * loss / len(points)


@pytest.mark.parametrize("mode", SHAPED, ids=lambda mode: mode.constellation)
def test_a_constellation_is_symmetric_about_both_axes_and_a_printed_one_has_unit_energy(mode):
    points = points_of(mode.constellation, mode.radii)
    for axis in range(points.shape[1]):
        mirrored = points * np.where(np.arange(points.shape[1]) == axis, -1, 1)
        assert np.linalg.norm(mirrored[:, None] - points, axis=2).min(axis=1).max() < 1e-9
    # A wrong digit in a table would change the energy. ATSC's own 16 points of rate 7/15 have the energy 0.9993.
    if not mode.radii:
        assert (points**2).mean() * 2 == pytest.approx(1, abs=8e-4 if mode.constellation == "16qam-r715" else 2e-4)


@pytest.mark.parametrize(
    ("name", "modulation", "rings"),
    [
        ("dvb-s2x-64800-r104180", "8apsk", {1: 2, 6.39: 4, 8: 2}),
        ("dvb-s2x-64800-r90180", "16apsk", {1: 8, 2.19: 8}),
        ("dvb-s2x-64800-r140180", "16apsk", {1: 4, 3.6: 12}),
        ("dvb-s2-16200-r23", "32apsk", {1: 4, 2.84: 12, 5.54: 16}),
        ("dvb-s2x-64800-r140180", "32apsk", {1: 4, 2.8: 8, 3.08: 4, 5.6: 16}),
        ("dvb-s2x-64800-r128180", "64apsk", {1: 16, 1.88: 16, 2.72: 16, 3.95: 16}),
        ("dvb-s2x-64800-r132180", "64apsk", {1: 4, 2.4: 12, 4.3: 20, 7: 28}),
        ("dvb-s2-64800-r56", "64apsk", {1: 8, 2.2: 16, 3.5: 20, 5: 20}),
        ("dvb-s2x-64800-r135180", "128apsk", {1: 16, 1.715: 16, 2.118: 16, 2.681: 16, 2.75: 16, 3.819: 48}),
    ],
)
def test_a_mode_of_dvb_s2x_has_its_rings(name, modulation, rings):
    radii = np.abs(complex_points(name, modulation))
    assert Counter((radii / radii.min()).round(3).tolist()) == rings


@pytest.mark.parametrize(
    ("name", "modulation", "label", "angle"),
    [
        ("dvb-s2x-64800-r100180", "8apsk", 0b101, -0.352),
        ("dvb-s2x-64800-r96180", "16apsk", 0b1101, 13 / 8),
        ("dvb-s2-64800-r23", "32apsk", 0b10001, 23 / 16),
        ("dvb-s2x-64800-r140180", "32apsk", 0b01101, 15 / 16),
        ("dvb-s2x-64800-r79", "64apsk", 0b011001, 23 / 20),
        ("dvb-s2x-64800-r132180", "64apsk", 0b000101, 43 / 28),
        ("dvb-s2x-64800-r140180", "128apsk", 0b0101011, 4111 / 5040),
        ("dvb-s2x-64800-r116180", "256apsk", 0b10110100, -15 / 32),
    ],
)
def test_a_label_outside_the_first_column_of_its_table_has_the_printed_angle(name, modulation, label, angle):
    point = complex_points(name, modulation)[label]
    assert point / abs(point) == pytest.approx(np.exp(1j * math.pi * angle))


@pytest.mark.parametrize(
    ("name", "modulation", "label", "point"),
    [
        ("dvb-s2x-64800-r2030", "16apsk", 0b1101, 0.4909 - 1.2007j),
        ("dvb-s2x-64800-r2030", "256apsk", 0b11101011, 0.5229 - 1.0037j),
        ("dvb-s2x-64800-r2230", "256apsk", 0b10010111, -0.0889 + 0.6739j),
        ("atsc3-16200-r715", "16qam", 0b0110, -0.5072 + 1.1980j),
    ],
)
def test_a_label_has_the_printed_point(name, modulation, label, point):
    assert complex_points(name, modulation)[label] == pytest.approx(point, abs=6e-4)


@pytest.mark.parametrize("modulation", ["16qam", "64qam", "256qam", "1024qam", "4096qam"])
def test_atsc_beats_uniform_qam_where_its_capacity_is_the_codes_rate(modulation):
    """Each constellation was designed for its code's threshold, which is a little above the Shannon limit."""
    uniform = constellation(modulation, "alternating", ())
    for rate in ATSC_RATES:
        shaped = shaped_constellation(mode_of(f"atsc3-64800-{rate}", modulation).constellation, ())
        shannon = 10 * math.log10(2 ** (shaped.bits * nominal_rate(f"-{rate}")) - 1)
        assert bicm_capacity(shaped, shannon + 1.5) > bicm_capacity(uniform, shannon + 1.5), rate


# Table 20a of EN 302 307-2 gives these values of Es/N0 in dB, at which 1 frame in 100,000 fails.
S2X_THRESHOLDS = {
    ("dvb-s2x-64800-r100180", "8apsk"): 4.73,
    ("dvb-s2x-64800-r104180", "8apsk"): 5.13,
    ("dvb-s2x-64800-r90180", "16apsk"): 5.97,
    ("dvb-s2x-64800-r96180", "16apsk"): 6.55,
    ("dvb-s2x-64800-r100180", "16apsk"): 6.84,
    ("dvb-s2x-64800-r1830", "16apsk"): 7.41,
    ("dvb-s2x-64800-r2030", "16apsk"): 8.43,
    ("dvb-s2-64800-r23", "32apsk"): 11.10,
    ("dvb-s2x-64800-r128180", "32apsk"): 11.75,
    ("dvb-s2x-64800-r132180", "32apsk"): 12.17,
    ("dvb-s2x-64800-r140180", "32apsk"): 13.05,
    ("dvb-s2x-64800-r128180", "64apsk"): 13.98,
    ("dvb-s2x-64800-r132180", "64apsk"): 14.81,
    ("dvb-s2x-64800-r79", "64apsk"): 15.47,
    ("dvb-s2-64800-r45", "64apsk"): 15.87,
    ("dvb-s2-64800-r56", "64apsk"): 16.55,
    ("dvb-s2x-64800-r135180", "128apsk"): 17.73,
    ("dvb-s2x-64800-r140180", "128apsk"): 18.53,
    ("dvb-s2x-64800-r116180", "256apsk"): 16.98,
    ("dvb-s2x-64800-r2030", "256apsk"): 17.24,
    ("dvb-s2x-64800-r124180", "256apsk"): 18.10,
    ("dvb-s2x-64800-r128180", "256apsk"): 18.59,
    ("dvb-s2x-64800-r2230", "256apsk"): 18.84,
    ("dvb-s2x-64800-r135180", "256apsk"): 19.57,
}
# These are the simulated AWGN thresholds of ATSC A/327, annex A, as github.com/Felbs/atsc3 quotes them.
ATSC_THRESHOLDS = {
    ("atsc3-64800-r1115", "64qam"): 14.4,
    ("atsc3-64800-r1115", "256qam"): 18.9,
    ("atsc3-64800-r1315", "4096qam"): 33.1,
}


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "esn0"), (S2X_THRESHOLDS | ATSC_THRESHOLDS).items(), ids=str)
def test_the_waterfall_lies_just_below_the_published_threshold(mode, esn0):
    """No frame fails at the threshold, and most fail 0.7 dB below it."""
    name, modulation = mode
    decoder = ef.Decoder(ef.load_code(name, bch=True), schedule="layered")
    channel = {"modulation": modulation}
    ebn0 = esn0 - channel_of(channel, decoder).esn0(decoder.code, 0)
    below, at = ef.monte_carlo(decoder, [ebn0 - 0.7, ebn0], max_frames=32, channel=channel)["fer"]
    assert below > 0.5
    assert at == 0


def test_near_its_threshold_a_short_code_of_atsc_decodes_only_on_its_own_constellation():
    decoder = ef.Decoder(ef.load_code("atsc3-16200-r715"), schedule="layered")
    shaped, uniform = (
        ef.monte_carlo(decoder, 4.4, max_frames=32, channel={"modulation": "64qam", "shaping": shaping})["fer"][0]
        for shaping in ("standard", "none")
    )
    assert shaped < 0.25
    assert uniform > 0.9


@pytest.mark.parametrize(
    ("name", "modulation", "columns"),
    [
        ("dvb-s2x-64800-r79", "64apsk", "201543"),
        ("dvb-s2x-64800-r79", "64qam", "201543"),
        ("dvb-s2x-64800-r79", np.exp(2j * np.pi * np.arange(64) / 64), "201543"),
        ("dvb-s2-64800-r45", "64apsk", "124053"),
        ("dvb-s2x-64800-r135180", "128apsk", "4250316"),
        ("dvb-s2x-64800-r135180", "256apsk", "50743612"),
        ("dvb-s2x-64800-r2030", "256apsk", "01234567"),
    ],
)
def test_dvb_s2x_reads_its_columns_in_its_order(name, modulation, columns):
    """For 128APSK, six bits are appended to the codeword, and they fill the end of the last column."""
    rows = math.ceil(64800 / len(columns))
    expected = np.minimum(np.arange(rows)[:, None] + [rows * int(column) for column in columns], 64800)
    settings = [{"interleaver": "standard"}, {"interleaver": name}]
    if str(modulation).endswith("apsk"):
        settings.append({"interleaver": name, "labelling": "halves"})
    for setting in settings:
        code, channel = sent(name, modulation, **setting)
        assert np.array_equal(channel.order(code), expected.ravel())


def test_the_standards_have_as_many_modes_as_their_tables():
    def count(prefix):
        return sum(len(modes_of(name).keys() - {"bpsk"}) for name in BROADCAST if name.startswith(prefix))

    # The terms count DVB-S2's normal and short modes, DVB-S2X's normal and short modes, and its very-low-SNR QPSK.
    assert count("dvb-s2") == 28 + 24 + 38 + 17 + 1
    assert count("atsc3") == 12 * 6 + 12 * 4


@pytest.mark.parametrize("name", [name for name in BROADCAST if name != "dvb-s2x-64800-r29"])
def test_every_mode_sends_each_bit_once_without_a_warning_and_is_made_again_from_its_description(name):
    code = ef.load_code(name, rate=0.5)
    decoder = ef.Decoder(code)
    from_a_file = ef.Decoder(ef.Code(code.H, rate=0.5))
    for modulation in modes_of(name):
        channel = channel_of({"modulation": modulation}, decoder)
        assert channel.warnings(code) == []
        assert channel_of(channel.describe(), decoder) == channel == channel_of(channel.describe(), from_a_file)
        if modulation != "bpsk":
            assert (np.bincount(channel.order(code))[: code.n] == 1).all()


@pytest.mark.parametrize(
    ("name", "channel", "warning"),
    [
        ("dvb-s2-16200-r14", {"modulation": "16apsk"}, "DVB-S2 has no mode that sends dvb-s2-16200-r14 on 16apsk"),
        ("dvb-s2-16200-r45", {"modulation": "8psk"}, "set modulation to qpsk or 16apsk or 32apsk."),
        ("dvb-s2-16200-r45", {"modulation": "64apsk"}, "no mode"),
        ("dvb-s2-16200-r12", {"modulation": [-7, -5, -1, -3, 7, 5, 1, 3]}, "on 8 points"),
        ("dvb-s2x-64800-r100180", {"modulation": "8psk"}, "set modulation to 8apsk or 16apsk."),
        (
            "dvb-s2x-64800-r79",
            {"modulation": "64apsk", "interleaver": "dvb-s2x-64800-r79", "column_order": [0, 1, 2, 3, 4, 5]},
            "in the order 201543",
        ),
        ("atsc3-16200-r715", {"modulation": UNIFORM_16QAM}, "set modulation to 16qam"),
        ("802.11n-648-r12", {"modulation": UNIFORM_16QAM}, "or their labels are not those"),
        ("dvb-s2x-64800-r29", {"modulation": "qpsk"}, 'set punctured to "14400-62985:15"'),
        ("dvb-s2x-16200-r3245", {"modulation": "32apsk", "shaping": "none"}, "rings with the radii 2.84, 5.27"),
        ("dvb-s2-16200-r23", {"modulation": "16apsk", "radii": [2.5]}, "leave radii out"),
        ("dvb-t2-16200-r56", {"modulation": "1024qam"}, "DVB-T2 has no mode"),
        ("dvb-t2-16200-r14", {"modulation": "qpsk"}, "set modulation to bpsk."),
        ("dvb-t2-16200-r56", {"modulation": "16qam", "labelling": "halves"}, "set labelling to alternating"),
        ("atsc3-16200-r715", {"modulation": "1024qam"}, "ATSC 3.0 has no mode"),
        ("atsc3-16200-r715", {"modulation": "16qam", "shaping": "none"}, "these results are for uniform QAM"),
        ("atsc3-16200-r715", {"modulation": "16qam", "shaping": "atsc3-16200-r815"}, "of atsc3-16200-r815"),
        ("802.11n-648-r56", {"modulation": "16qam"}, "802.11n has no mode"),
        ("802.11ad-672-r12", {"modulation": "64qam"}, "802.11ad has no mode"),
        ("802.16e-576-r12", {"modulation": "16qam"}, "that interleaver is not built in"),
        ("802.3an", {"modulation": "4pam"}, "Its own modulation is not built in"),
        ("5g-bg2-z10", {"modulation": "8psk"}, "5G NR has no mode"),
    ],
)
def test_a_departure_from_the_standard_has_one_warning(name, channel, warning):
    code, made = sent(name, **channel)
    [found] = made.warnings(code)
    assert warning in found


@pytest.mark.parametrize(
    ("name", "modulation"),
    [("802.11n-1944-r56", "64qam"), ("5g-bg2-z10", "256qam"), ("ccsds-128", "8psk"), ("dvb-s2-16200-r12", "4qam")],
)
def test_a_mode_of_the_standard_has_no_warning(name, modulation):
    code, channel = sent(name, modulation)
    assert channel.warnings(code) == []


@pytest.mark.parametrize(
    ("name", "modulation"),
    [
        ("atsc3-16200-r715", "16qam"),
        ("atsc3-16200-r1315", "64qam"),
        ("dvb-s2-16200-r23", "32apsk"),
        ("dvb-s2x-64800-r135180", "128apsk"),
        ("dvb-t2-16200-r35", "64qam"),
        ("802.11n-648-r56", "256qam"),
        ("802.11n-648-r12", "bpsk"),
    ],
)
def test_a_modes_points_rounded_rotated_and_scaled_are_not_a_departure(name, modulation):
    code = ef.load_code(name)
    points = Modulated(modulation).for_code(code).constellation.symbols
    for table in (points.round(2), 3j * points.conj()):
        assert departures_from_standard(sent(name, table)[1], code) == []


def test_the_16_points_that_5g_prints_are_not_a_departure():
    code, channel = sent("5g-bg2-z10", UNIFORM_16QAM)
    assert channel.warnings(code) == []


def test_a_matrix_that_takes_an_order_of_columns_by_name_is_told_that_there_is_no_such_mode():
    name = "dvb-s2x-64800-r132180"
    named, own = sent(name, "64apsk")
    decoder = ef.Decoder(ef.Code(named.H))
    channel = channel_of({"modulation": "64qam", "interleaver": name}, decoder)
    assert np.array_equal(channel.order(decoder.code), own.order(named))
    for version in (channel, channel_of(channel.describe(), decoder)):
        assert f"no mode that sends {name} on 64qam" in version.warnings(decoder.code)[0]


@pytest.mark.parametrize(
    ("shaping", "places"),
    [("dvb-t2-16200-r35", [[0, 2], [1, 3]]), ("5g-bg2-z8", [[0, 2], [1, 3]]), ("802.11n-648-r12", [[0, 1], [2, 3]])],
)
def test_shaping_takes_the_labelling_of_a_code_with_uniform_qam(shaping, places):
    for code in (ef.construct("repetition", n=12), ef.load_code("5g-bg2-z10")):
        channel = channel_of({"modulation": "16qam", "shaping": shaping}, ef.Decoder(code))
        assert channel.constellation.places.tolist() == places


def test_a_matrix_without_a_standard_takes_a_mode_by_name_and_is_told_if_it_takes_only_the_interleaver():
    name = "atsc3-16200-r715"
    named, own = sent(name, "16qam")
    decoder = ef.Decoder(ef.Code(named.H))
    half = channel_of({"modulation": "16qam", "interleaver": name}, decoder)
    assert f"set shaping to {name}" in half.warnings(decoder.code)[0]
    whole = channel_of({"modulation": "16qam", "interleaver": name, "shaping": name}, decoder)
    assert whole.warnings(decoder.code) == []
    assert np.array_equal(whole.constellation.points, own.constellation.points)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"modulation": "16qam", "shaping": "atsc"}, "shaping must be standard, none, or a name"),
        ({"modulation": "16qam", "shaping": "dvb-s2-16200-r23"}, "has no mode on 16qam"),
        ({"modulation": "64apsk", "shaping": "none"}, "shaping cannot be none"),
        ({"modulation": [1, -1], "shaping": "atsc3-16200-r715"}, "cannot go with radii or your own points"),
        ({"modulation": "8psk", "column_order": [2, 1, 0]}, "only if the interleaver is columns"),
        ({"modulation": "8psk", "interleaver": "columns", "column_order": [1, 0]}, "each of the columns 0 to 2"),
        ({"modulation": "8psk", "interleaver_seed": 2}, "only if the interleaver is random"),
        ({"modulation": "8psk", "transmission_lengths": [5, 5]}, "one length for each of first_bits"),
        ({"modulation": "64apsk", "interleaver": "dvb-s2x-64800-r79"}, "no interleaver for 12 bits"),
    ],
)
def test_settings_that_conflict_are_refused_by_cause(channel, message):
    with pytest.raises(ef.InputError, match=message):
        channel_of(channel, ef.Decoder(ef.construct("repetition", n=12)))


@pytest.mark.parametrize(
    ("name", "stored", "llrs", "warning"),
    [
        (
            "atsc3-16200-r715",
            {"modulation": "16qam", "labelling": "alternating"},
            [12.568, 2.769, 0.932, 2.828, 3.725, 4.844],
            "uniform QAM",
        ),
        (
            "dvb-s2x-64800-r140180",
            {"modulation": "32apsk", "labelling": "halves", "radii": [2.72, 4.87]},
            [4.761, 9.687, 5.191, 15.558, 1.812, 2.476],
            "DVB-S2's rings",
        ),
        (
            "dvb-s2x-64800-r79",
            {"modulation": "64qam", "labelling": "halves"},
            [10.719, -0.659, 2.505, 10.835, 0.707, 2.465],
            "no mode",
        ),
    ],
)
def test_a_channel_that_release_0_3_0_stored_makes_the_same_frames_with_a_warning(name, stored, llrs, warning):
    """The expected LLRs are those that release 0.3.0 made for six bits of frame 0 at 5 dB."""
    stored = {"name": "awgn", "demapper": "exact", "interleaver": name, **stored}
    named = ef.load_code(name)
    for code in (named, ef.Code(named.H)):
        decoder = ef.Decoder(code, iterations=1)
        channel = channel_of(stored, decoder)
        assert plain_data(channel.describe()) == stored
        assert warning in channel.warnings(code)[0]
        assert ef.replay(decoder, 5, 0, channel=stored).llr[:: code.n // 6] == pytest.approx(llrs, abs=1e-3)


def test_python_logs_a_warning_once_and_keeps_it_in_every_table(caplog):
    decoder = ef.Decoder(ef.load_code("802.11n-648-r56"))
    with caplog.at_level(logging.WARNING):
        for _ in range(2):
            tables = ef.monte_carlo(decoder, 3, errors=1, channel={"modulation": "qpsk"}, details=True)
    assert caplog.text.count("802.11n has no mode") == 1
    assert all("802.11n has no mode" in table.attrs["warnings"][0] for table in tables.values())


def test_a_bit_between_points_that_coincide_is_wrong_half_of_the_time():
    """ATSC's 4096 points of rate 10/15 coincide in many pairs. A tie between two must not favour the sent bit."""
    code = ef.construct("repetition", n=12, rate=1)
    for demapper in ("exact", "max-log"):
        settings = {"modulation": "4096qam", "shaping": "atsc3-64800-r1015", "demapper": demapper}
        noise = channel_of(settings, ef.Decoder(code)).noise(code, 60.0)
        llr = Frames(code, np.arange(4000), noise, key=1).llr()
        ties = llr[np.abs(llr) < 1e-20]
        assert len(ties) > 1000
        assert abs((ties < 0).mean() - 0.5) < 2 / math.sqrt(len(ties))


@pytest.mark.parametrize(
    ("modulation", "shaping", "ebn0"),
    [
        ("32apsk", "dvb-s2x-64800-r140180", 9),
        pytest.param("128apsk", "dvb-s2x-64800-r140180", 12, marks=pytest.mark.slow),
        pytest.param("256qam", "atsc3-64800-r1115", 13.5, marks=pytest.mark.slow),
        pytest.param("4096qam", "atsc3-64800-r1115", 19.5, marks=pytest.mark.slow),
        pytest.param("16qam", "atsc3-64800-r315", 8, marks=pytest.mark.slow),
    ],
)
def test_the_estimate_meets_monte_carlo_on_a_standards_constellation(modulation, shaping, ebn0):
    decoder = ef.Decoder(ef.construct("peg", n=96, m=48), iterations=20)
    channel = {"modulation": modulation, "shaping": shaping}
    ranked = ef.rank(decoder, ef.search(decoder, channel=channel, budget=0.5))
    estimated = ef.estimate(decoder, ranked, ebn0, budget=5).iloc[0]
    counted = ef.monte_carlo(decoder, ebn0, channel=channel).iloc[0]
    spread = math.hypot(estimated["fer_stderr"], counted["fer"] / math.sqrt(counted["errors"]))
    assert abs(estimated["fer"] - counted["fer"]) < 3.5 * spread < 0.7 * counted["fer"]
