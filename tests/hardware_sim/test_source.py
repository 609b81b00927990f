import math

import numpy as np
import pytest
from scipy.linalg import svdvals

from pairscope.hardware_sim.all_orders import all_orders
from pairscope.hardware_sim.source import filtered_spectrum, photon_numbers, truth
from pairscope.hardware_sim.two_pairs import after_loss, mode_number, one_pair, segments, two_pairs
from pairscope_core.errors import SettingsError
from pairscope_core.settings import Settings, parse_settings
from pairscope_core.settings.simulator import PRESETS
from tests.hardware_sim.reference import REFERENCE

FWHM = math.sqrt(8 * math.log(2))
MARGINAL_SIGMA_THZ = math.hypot(1.45, 30) / 2 / FWHM


def source(**keys):
    return parse_settings({"source": keys})


def random_source(seed):
    rng = np.random.default_rng(seed)
    f = rng.normal(size=(5, 7)) + 1j * rng.normal(size=(5, 7))
    return f / np.linalg.norm(f), rng.random(5), rng.random(7)


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_agree_with_the_reference(preset):
    found = truth(parse_settings({"simulator": {"preset": preset}}))
    assert found.metrics == pytest.approx(REFERENCE[preset]["metrics"], rel=2e-4)
    np.testing.assert_allclose(np.array(found.P)[:5, :5], REFERENCE[preset]["P"], rtol=8e-4)
    assert np.sum(found.P) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("preset", PRESETS)
def test_what_differs_from_the_reference_is_the_light_beyond_its_grid_of_24_thz(preset):
    # 1.85e-4 of the pairs have a photon beyond ±24 THz; the reference gives their pump to the others.
    settings = parse_settings({"simulator": {"preset": preset}, "source": {"xi2": 0.03 * (1 + 1.85e-4)}})
    assert truth(settings).metrics == pytest.approx(REFERENCE[preset]["metrics"], rel=2e-6)


def test_one_mode_is_thermal_to_the_last_entry():
    bare = {"filter": "none", "coupling": 1}
    p = photon_numbers(source(xi2=0.5, pump_fwhm_thz=2, phase_matching_fwhm_thz=2, signal=bare, idler=bare))
    mu = math.tanh(math.sqrt(0.5)) ** 2
    np.testing.assert_allclose(np.diag(p), (1 - mu) * mu ** np.arange(len(p)), rtol=1e-7)
    assert np.trace(p) == pytest.approx(1, abs=1e-9)
    assert len(p) > 30


@pytest.mark.parametrize("seed", range(3))
def test_all_orders_have_the_generating_function_of_the_schmidt_form(seed):
    f, t_s, t_i = random_source(seed)
    u, c, vh = np.linalg.svd(f, full_matrices=False)
    z = u * np.tanh(math.sqrt(0.7) * c) @ vh
    p = all_orders(f, t_s, t_i, 0.7)
    for x, y in (0.3, -0.8), (1j, 0.5), (0, 1):
        passed = np.diag(1 - t_s * (1 - x)) @ z @ np.diag(1 - t_i * (1 - y)) @ z.conj().T
        expected = np.linalg.det(np.eye(5) - z @ z.conj().T) / np.linalg.det(np.eye(5) - passed)
        assert np.polynomial.polynomial.polyval2d(x, y, p) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_analytic_mode_number_equals_that_of_the_svd(seed):
    f, _, _ = random_source(seed)
    assert mode_number(f) == pytest.approx(1 / np.sum(svdvals(f) ** 4), rel=1e-12)


@pytest.mark.parametrize(("pump", "matching"), [(1.45, 30), (3, 3), (20, 1)])
def test_gaussian_mode_number_has_its_closed_form(pump, matching):
    f = filtered_spectrum(source(pump_fwhm_thz=pump, phase_matching_fwhm_thz=matching)).spectrum.f
    assert mode_number(f) == pytest.approx((pump / matching + matching / pump) / 2, rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("xi2", [1e-2, 1e-4, 1e-6])
def test_one_and_two_pairs_converge_on_all_orders_for_complex_spectra(seed, xi2):
    f, t_s, t_i = random_source(seed)
    parts = segments(f, t_s, t_i)
    series = after_loss(one_pair(parts, xi2) + two_pairs(parts, xi2), 0.8, 0.6)
    exact = all_orders(f, 0.8 * t_s, 0.6 * t_i, xi2)[:3, :3]
    np.testing.assert_allclose(series.ravel()[1:], exact.ravel()[1:], rtol=2 * xi2)


@pytest.mark.parametrize("seed", range(5))
def test_every_entry_of_two_pairs_equals_a_sum_over_the_two_pair_state(seed):
    f, t_s, t_i = random_source(seed)
    chance = abs(np.einsum("ac,bd->abcd", f, f) + np.einsum("ad,bc->abcd", f, f)) ** 2 / 4

    def passed(t):
        lose, keep = 1 - t, t
        one = np.outer(keep, lose) + np.outer(lose, keep)
        return np.array([np.outer(lose, lose), one, np.outer(keep, keep)])

    expected = np.einsum("abcd,jab,kcd->jk", chance, passed(t_s), passed(t_i))
    np.testing.assert_allclose(two_pairs(segments(f, t_s, t_i), 1.0), expected, rtol=1e-12)


@pytest.mark.parametrize("width_nm", [0.01, 3, 40])
@pytest.mark.parametrize("center_nm", [780, 790])
def test_filters_pass_their_share_of_the_marginal(width_nm, center_nm):
    offset, width = 299_792.458 * (1 / center_nm - 1 / 780), width_nm * 299_792.458 / center_nm**2
    ends = [math.erf((offset + side * width / 2) / MARGINAL_SIGMA_THZ / math.sqrt(2)) for side in (-1, 1)]
    both = math.hypot(MARGINAL_SIGMA_THZ, width / FWHM)
    gaussian = width / FWHM / both * math.exp(-0.5 * (offset / both) ** 2)
    for shape, expected in ("flat-top", (ends[1] - ends[0]) / 2), ("gaussian", gaussian):
        arm = {"filter": shape, "filter_fwhm_nm": width_nm, "filter_center_nm": center_nm}
        light = filtered_spectrum(source(signal=arm))
        assert (light.spectrum.f**2).sum(axis=1) @ light.t_s == pytest.approx(expected, rel=1e-6)


def test_an_arm_without_a_filter_has_empty_segments():
    light = filtered_spectrum(source(signal={"filter": "none"}))
    parts = segments(light.spectrum.f, light.t_s, light.t_i)
    assert (parts.q[1], parts.q[3], parts.kappa[1], parts.overlaps["O_c"]) == (0, 0, None, None)
    assert two_pairs(parts, 1.0).sum() == pytest.approx((1 + 1 / mode_number(light.spectrum.f)) / 2)


@pytest.mark.parametrize(
    "tables",
    [
        {"source": {"xi2": 0}},
        {"simulator": {"pump_blocked": True}},
        {"source": {"P": [[1]]}},
        {"source": {"signal": {"coupling": 0}, "idler": {"filter_center_nm": 1550}}},
    ],
)
def test_a_dark_source_has_no_ratios(tables):
    found = truth(parse_settings(tables))
    assert found.P[0][0] == pytest.approx(1)
    assert found.metrics == dict.fromkeys(found.metrics) | {"p_g": 0}


def test_a_given_p_has_its_metrics():
    found = truth(source(P=[[0.9, 0.02], [0.03, 0.04], [0, 0.01]])).metrics
    expected = {"p_g": 0.04, "eta_H_s": 5 / 7, "eta_H_i": 5 / 8, "g2_s": 0.02 / 0.09**2, "g2_i": 0}
    assert found == pytest.approx(expected | {"g2_h_s": 0.02 * 0.07 / 0.06**2, "g2_h_i": 0})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"P": [[0.5, 0.1]]}, "adds up to 0.6"),
        ({"P": [[0.5, 0.1], [0.4]]}, "rows of one length"),
        ({"P": [[1]], "xi2": 0.1}, "P replaces xi2"),
        ({"P": [[1]], "idler": {"coupling": 1}}, "P replaces idler.coupling"),
        ({"amplitude": "a.npy", "intensity": "b.csv"}, "amplitude replaces intensity"),
        ({"intensity": "b.csv", "pump_fwhm_thz": 2}, "intensity replaces pump_fwhm_thz"),
        ({"signal": {"filter_curve": "c.csv", "filter_fwhm_nm": 2}}, "whole filter"),
        ({"signal": {"filter": "none", "filter_fwhm_nm": 2}}, 'filter is "none"'),
        ({"signal": {"range_nm": [770, 790]}}, "axis of a spectrum file"),
        ({"xi2": 900}, "Lower source.xi2"),
        ({"pump_fwhm_thz": 0.001}, "long and thin"),
    ],
)
def test_impossible_sources_are_refused_with_the_cause(keys, words):
    with pytest.raises(SettingsError, match=words):
        photon_numbers(source(**keys))


@pytest.mark.parametrize(
    "keys", [{"P": [[0.9, 0], [0, 0.1]]}, {"amplitude": "f.npy", "idler": {"range_nm": [770, 790]}}]
)
def test_settings_survive_json(keys):
    simulator = {"delay_ps": {"D2": -7}, "transmittance": {"idler": 0.3}, "brightness_steps": [[1, 0.5]]}
    settings = parse_settings({"source": keys, "simulator": simulator})
    assert Settings.model_validate_json(settings.model_dump_json()) == settings
