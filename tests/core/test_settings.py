import pytest

from pairscope_core.errors import SettingsError
from pairscope_core.settings import Settings, load_settings

LAB = """\
# Größe
[device]
kind = "swabian"
trigger_level_v = { sync = 0.25, D1 = 0.1 }
[sync]
channel = 5
filtered = false
[signal]
transmittance = 0.495
[detectors.D1]
channel = 1
efficiency = 0.562  # of Monday
noise = 1.5e-7
[detectors.D2]
channel = -2
efficiency = 0.575
"""


@pytest.fixture
def load(tmp_path):
    def load_text(text, encoding="utf-8"):
        (tmp_path / "lab.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "lab.toml")

    return load_text


def test_a_real_lab_gets_its_own_values_and_none_of_the_papers(load):
    settings = load(LAB)
    calibration = settings.to_calibration()
    assert calibration.efficiency == (0.562, 0.575, None, None)
    assert calibration.noise == (1.5e-7, 0, 0, 0)
    assert calibration.shared_efficiency_uncertainty == 0
    assert settings.detectors["D1"].delay_ps == settings.gate.hold_off_ps == 0
    assert settings.paper_calibration_notices() == []


def test_no_file_means_the_papers_setup_with_a_warning():
    settings = load_settings()
    assert settings.to_calibration().efficiency == (0.562, 0.575, 0.567, 0.548)
    assert [notice.code for notice in settings.paper_calibration_notices()] == ["paper_calibration"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_encoding_does_not_matter(load, encoding):
    assert load(LAB.replace("\n", "\r\n"), encoding) == load(LAB)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        (LAB, LAB.upper()),
        (LAB, LAB.lower()),
        (LAB, LAB.replace(" = ", "\xa0=\t").replace("\n", "  \n\n  ")),
        ('"swabian"', '" Swabian "'),
        ('"swabian"', "“swabian”"),
        ("false", "False"),
        ("0.562", "0,562"),
        ("0.562", ".562"),
        ("1.5e-7", "1,5E-07"),
        ("-2", "−2"),
        ("channel = 1", "channel = 01"),
    ],
    ids=range(11),
)
def test_other_ways_of_typing_mean_the_same(load, clean, typed):
    assert load(LAB.replace(clean, typed)) == load(LAB)


@pytest.mark.parametrize("typed", [r'"C:\temp\run.ptu"', r"'C:\temp\run.ptu'", r'"C:\\temp\\run.ptu"'])
def test_backslashes_in_a_windows_path_are_kept(load, typed):
    path = load(f'[device]\nkind = "simulator"\npath = {typed}').device.path
    assert str(path).endswith(r"C:\temp\run.ptu")


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("noise = 1.5e-7", "delay_ps = 5,000", r"line 13: delay_ps = 5,000 .* Write 5000 or 5\.000"),
        ("noise = 1.5e-7", "delay_ps = 5 ns", "line 13, 'delay_ps = 5 ns'.*no unit"),
        ('"swabian"', "swabian", "line 3, .*quotes"),
        ("noise", "nosie", "unknown key detectors.D1.nosie"),
        ("noise = 1.5e-7", "Channel = 3", "channel is given twice"),
        ("noise = 1.5e-7", "channel = 3", "line 13, .*only once"),
        ("efficiency = 0.575", "efficiency = 57.5", "detectors.D2.efficiency is 57.5"),
        ("channel = 5", "", "sync.channel is required"),
        ("channel = -2", "channel = 1", "detectors.D1.channel and detectors.D2.channel are both 1"),
        ("filtered = false", "filtered = true\ndivider = 8", "divides after it filters"),
        ("D1 = 0.1", "D3 = 0.1", r"no \[detectors.D3\]"),
        ('kind = "swabian"', "", 'Add kind = "swabian"'),
        ('kind = "swabian"', 'kind = "replay"', "device.path must name"),
        ("[sync]", 'serial = "1"\naddress = "lab:41101"\n[sync]', "not both"),
        ("[sync]", 'faults = [{kind = "stall", at_s = 1}]\n[sync]', "stand_in = true"),
    ],
)
def test_a_mistake_is_named(load, clean, typed, message):
    with pytest.raises(SettingsError, match=rf"lab\.toml: .*{message}"):
        load(LAB.replace(clean, typed))


def test_the_filter_takes_the_place_of_the_default_divider(load):
    assert load(LAB).sync.divider == 76
    assert load(LAB.replace("false", "true")).sync.divider == 1


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[store]",
        LAB,
        LAB.replace(
            "[sync]", 'stand_in = true\nraw_dir = "raw"\nfaults = [{kind = "stall", at_s = 1}]\n[sync]'
        ),
        '[device]\nkind = "replay"\npath = "a.ptu"\n[detectors.D1]\nchannel = 5\nefficiency = 0.5',
    ],
    ids=range(5),
)
def test_settings_reach_a_child_process_unchanged(load, text):
    settings = load(text)
    assert Settings.model_validate_json(settings.model_dump_json(exclude_unset=True)) == settings


def test_a_missing_file_is_a_settings_error(tmp_path):
    with pytest.raises(SettingsError, match=r"none\.toml: cannot read"):
        load_settings(tmp_path / "none.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# a\n" * 60_000, "over 200,000 characters"),
        ("a = " + " " * 20_000, "the limit is 10,000"),
        ("a = " + "[\n" * 3000, "over 24 deep"),
        ("a" + ".a" * 3000 + " = 1", "over 24 deep"),
        (("a = 1" + " " * 9000 + 'x"\n') * 20, "line 1"),
    ],
    ids=["size", "line", "lists", "keys", "spaces"],
)
def test_settings_beyond_the_limits_are_refused(tmp_path, text, words):
    (tmp_path / "lab.toml").write_text(text)
    with pytest.raises(SettingsError, match=words):
        load_settings(tmp_path / "lab.toml")
