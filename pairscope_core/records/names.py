"""The results' names, and what each is in words."""

METRIC_MEANINGS = {
    "p_g": "chance of one pair in a pulse",
    "eta_H_s": "heralding efficiency before the detectors, signal",
    "eta_H_i": "heralding efficiency before the detectors, idler",
    "g2_s": "bunching (unheralded g2), signal",
    "g2_i": "bunching (unheralded g2), idler",
    "g2_h_s": "heralded g2, signal",
    "g2_h_i": "heralded g2, idler",
}
FIGURE_MEANINGS = {
    "singles_s_hz": "signal clicks per second",
    "singles_i_hz": "idler clicks per second",
    "coincidences_hz": "coincidences per second",
    "car": "coincidences over accidentals",
    "klyshko_s": "Klyshko efficiency, detectors included, signal",
    "klyshko_i": "Klyshko efficiency, detectors included, idler",
    "pair_rate_hz": "pairs per second, before loss",
    "alpha_s": "heralded g2 from clicks, signal",
    "alpha_i": "heralded g2 from clicks, idler",
    "g2_side_s": "g2 from side peaks, signal",
    "g2_side_i": "g2 from side peaks, idler",
}
# What is plotted together, the most telling first.
PANELS = {
    "p_g": ["p_g"],
    "η_H": ["eta_H_s", "eta_H_i"],
    "g2": ["g2_s", "g2_i"],
    "g2_h": ["g2_h_s", "g2_h_i"],
    "CAR": ["car"],
    "Klyshko efficiency": ["klyshko_s", "klyshko_i"],
    "α": ["alpha_s", "alpha_i"],
    "coincidences (Hz)": ["coincidences_hz"],
    "singles (Hz)": ["singles_s_hz", "singles_i_hz"],
    "pair rate (Hz)": ["pair_rate_hz"],
}
MOST_PANELS = 6
# For a table with a row for each run, the most telling first.
MAIN_RESULTS = ("p_g", "eta_H_s", "g2_s", "g2_h_s", "car", "klyshko_s", "coincidences_hz", "alpha_s", "g2_i")
MOST_COLUMNS = 5
