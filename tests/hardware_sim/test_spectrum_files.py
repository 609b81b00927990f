import numpy as np
import pytest

from pairscope.hardware_sim.source import filtered_spectrum, truth
from pairscope.hardware_sim.two_pairs import mode_number
from pairscope_core.errors import InputError
from pairscope_core.settings import parse_settings

C = 299_792.458
SIGNAL_NM, IDLER_NM = np.linspace(760, 800, 81), np.linspace(758, 803, 76)
RANGES = {"signal": {"range_nm": [760, 800]}, "idler": {"range_nm": [758, 803]}}
GAUSSIAN = {"pump_fwhm_thz": 2, "phase_matching_fwhm_thz": 6}


def bell(x, fwhm):
    return 2 ** (-4 * (x / fwhm) ** 2)


def intensity(signal_thz, idler_thz):
    s, i = signal_thz[:, None] - C / 780, idler_thz - C / 780
    return bell(s + i, 2) * bell(s - i, 6)


PER_NM = intensity(C / SIGNAL_NM, C / IDLER_NM) * np.outer(780 / SIGNAL_NM, 780 / IDLER_NM) ** 2
MATRIX = np.block([[np.zeros((1, 1)), IDLER_NM[None]], [SIGNAL_NM[:, None], PER_NM]])
SCAN = np.array([(s, i, PER_NM[j, k]) for k, i in enumerate(IDLER_NM) for j, s in enumerate(SIGNAL_NM)])


def settings_of(**source):
    arms = {
        arm: {"filter_fwhm_nm": width, "filter_center_nm": 780} | source.get(arm, {})
        for arm, width in (("signal", 3), ("idler", 6))
    }
    return parse_settings({"source": source | arms})


def text(table, delimiter=","):
    return "".join(delimiter.join(f"{x:.10g}" for x in row) + "\n" for row in table)


def assert_is_the_gaussian(**source):
    assert truth(settings_of(**source)).metrics == pytest.approx(
        truth(settings_of(**GAUSSIAN)).metrics, rel=1e-4
    )


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (text(MATRIX), "ascii"),
        (text(MATRIX)[1:], "utf-8-sig"),
        ("Scan at 20 °C\n\nsignal \\ idler" + text(MATRIX, ";").replace(".", ",")[1:], "cp1252"),
        ("signal_nm,idler_nm,intensity\n" + text(SCAN), "ascii"),
        ("Coincidences\tIdler (nm)\tSignal (nm)\n" + text(SCAN[:, ::-1], "\t"), "utf-16"),
        ("# signal_nm idler_nm intensity\n" + text(SCAN, " "), "ascii"),
    ],
    ids=["zero corner", "empty corner", "spreadsheet", "scan", "scan reordered", "savetxt"],
)
def test_a_measured_intensity_gives_the_source_that_it_was_made_from(tmp_path, content, encoding):
    (tmp_path / "jsi.csv").write_text(content, encoding=encoding)
    assert_is_the_gaussian(intensity=tmp_path / "jsi.csv")


def test_arrays_take_their_axes_from_the_file_or_from_the_settings(tmp_path):
    thz = C / 780 + np.linspace(-10, 10, 90)
    np.savez(tmp_path / "thz.npz", amplitude=-1j * intensity(thz, thz) ** 0.5, signal_thz=thz, idler_thz=thz)
    np.savez(tmp_path / "nm.npz", intensity=PER_NM[::-1], signal_nm=SIGNAL_NM[::-1], idler_nm=IDLER_NM)
    np.save(tmp_path / "bare.npy", np.sqrt(PER_NM))
    np.savetxt(tmp_path / "bare.txt", PER_NM)
    assert_is_the_gaussian(amplitude=tmp_path / "thz.npz")
    assert_is_the_gaussian(intensity=tmp_path / "nm.npz")
    assert_is_the_gaussian(amplitude=tmp_path / "bare.npy", **RANGES)
    assert_is_the_gaussian(intensity=tmp_path / "bare.txt", **RANGES)


def test_a_phase_in_the_file_adds_modes(tmp_path):
    f = np.sqrt(PER_NM) * np.exp(0.2j * np.outer(SIGNAL_NM - 780, IDLER_NM - 780))
    np.save(tmp_path / "f.npy", f)
    found = mode_number(filtered_spectrum(settings_of(amplitude=tmp_path / "f.npy", **RANGES)).spectrum.f)
    assert found == pytest.approx(1 / np.sum(np.linalg.svd(f / np.linalg.norm(f))[1] ** 4))
    assert found > 1.1 * (3 + 1 / 3) / 2


def test_filters_are_centred_on_a_measured_spectrum(tmp_path):
    np.savez(tmp_path / "f.npz", intensity=PER_NM, signal_nm=SIGNAL_NM + 770, idler_nm=IDLER_NM)
    filters = filtered_spectrum(parse_settings({"source": {"intensity": tmp_path / "f.npz"}})).filters
    assert filters == {
        "signal": "gaussian, 3 nm wide at 1550 nm",
        "idler": "gaussian, 3 nm wide at 780 nm",
    }


def test_flaws_of_a_measurement_are_named(tmp_path):
    np.savez(
        tmp_path / "f.npz", intensity=PER_NM[36::6] - 1e-3, signal_nm=SIGNAL_NM[36::6], idler_nm=IDLER_NM
    )
    light = filtered_spectrum(settings_of(intensity=tmp_path / "f.npz", idler={"filter_center_nm": 900}))
    codes = {"flat_phase", "negative_intensity", "coarse_spectrum", "cut_spectrum", "filter_misses"}
    assert {notice.code for notice in light.notices} == codes


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("", 1),
        ("wavelength_nm;transmittance\n", 1),
        ("Wavelength (nm);% Transmission\n", 100),
        ("Wavelength;T\nnm;%\n", 100),
    ],
)
def test_a_measured_filter_equals_the_shape_and_loss_that_it_has(tmp_path, header, scale):
    nm = np.arange(700, 860, 0.05)
    curve = np.column_stack([nm, 0.8 * scale * bell(C / nm - C / 780, 3 * C / 780**2)])
    (tmp_path / "t.csv").write_text(header + text(curve, ";").replace(".", ","), encoding="ascii")
    measured = truth(parse_settings({"source": {"signal": {"filter_curve": tmp_path / "t.csv"}}}))
    expected = truth(parse_settings({"source": {"signal": {"coupling": 0.8 * 0.63}}}))
    assert measured.metrics == pytest.approx(expected.metrics, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("779,0\n780,95\n781,0\n", "row 2: the transmittance is 95"),
        ("nm,T\n779,n/a\n780,1\n781,0\n", "row 2: column 2 is 'n/a'"),
        ("779,0\n780,x\n781,0\n", "row 2: column 2 is 'x'"),
        ("779,0\n780,1\n780,0.5\n", "row 3: this wavelength is there twice"),
        ("0.779,0\n0.78,1\n", "wavelengths in nm"),
        ("nm,OD\n779,1\n780,0\n", "no linear transmittance"),
        ("779,0,1\n780,1,0\n", "one column of"),
        ("779,0\n780,0\n", "passes no light"),
        ("", "no table of numbers"),
    ],
)
def test_a_bad_filter_curve_is_refused_with_the_cause(tmp_path, content, words):
    (tmp_path / "t.csv").write_text(content, encoding="ascii")
    with pytest.raises(InputError, match=words):
        truth(parse_settings({"source": {"idler": {"filter_curve": tmp_path / "t.csv"}}}))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("signal,idler,counts\n" + text(SCAN[1:]), "do not fill a grid of 81 signal by 76"),
        ("signal,idler,counts\n" + text(SCAN[[0, 1, 0]]), "row 4: this point is there twice"),
        (";779;780;781\n779;12;1.500;3\n781;1.498;9;0\n", "row 2: in '1.500'"),
        (text(SCAN), "name its three columns"),
        (text(PER_NM), "source.signal.range_nm"),
        ("idler/signal" + text(MATRIX)[1:], "rows must be signal"),
        (text(MATRIX[[0, 2, 1, 3]]), "only rise or only fall"),
        (text(MATRIX)[:-30], "row 82: column"),
        ({"f": PER_NM}, "no array named intensity, only f"),
        ({"intensity": np.array([None])}, "plain numpy arrays"),
        ({"intensity": PER_NM[0]}, "must be a grid"),
        ({"intensity": PER_NM * np.nan}, "not finite"),
        ({"intensity": PER_NM * 1j}, "cannot be complex"),
        ({"intensity": np.log(PER_NM)}, "linear scale"),
        ({"intensity": PER_NM.T, "signal_nm": SIGNAL_NM}, "must be 76 numbers"),
        ({"intensity": 0 * PER_NM, "signal_nm": SIGNAL_NM, "idler_nm": IDLER_NM}, "zero everywhere"),
        (None, "cannot read the file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_bad_spectrum_is_refused_with_the_cause(tmp_path, content, words):
    path = tmp_path / "spectrum.npz"  # it is known by its content
    if isinstance(content, dict):
        np.savez(path, **content)
    elif content:
        path.write_text(content, encoding="ascii")
    with pytest.raises(InputError, match=words):
        truth(settings_of(intensity=path))
