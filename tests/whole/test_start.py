"""start.py's choice of what to install. Its installer is replaced, so nothing is."""

import contextlib
import sys
from pathlib import Path

import pytest

import start

TEMPLATE = (Path(start.__file__).parent / "pairscope/commands/template.toml").read_text(encoding="utf-8")
SWABIAN = TEMPLATE.replace('kind = "simulator"', 'kind = "swabian"')


@pytest.fixture(autouse=True)
def lab_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    Path("raw/tags.ttbin").touch()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (TEMPLATE, False),
        (SWABIAN, True),
        ("Device.Kind = “Swabian”\r\n", True),
        ("device = { kind = 'swabian', stand_in = true }", False),
        ('[device]\nkind = "swabian"\n# stand_in = true', True),
        ('[device]\nkind = "replay"\npath = "run #2.ttbin"', True),
        ('[device]\nkind = "replay"\npath = "run.ptu"  # not run.ttbin', False),
    ],
    ids=range(7),
)
def test_the_settings_ask_for_the_sdk_however_they_are_saved(text, wanted, encoding):
    Path("lab.toml").write_bytes(text.encode(encoding, "replace"))
    for flag in (["--config", "lab.toml"], ["--config=lab.toml"], ["-c", "lab.toml"], ["-clab.toml"]):
        assert start.needs_swabian(["run", *flag]) == wanted


@pytest.mark.parametrize(
    ("command", "wanted"),
    [
        ("setup --device swabian", True),
        ("setup --device=Swabian", True),
        ("analyze a.ptu b.1.ttbin", True),
        ("analyze raw", True),
        ("run --data-dir raw", False),
        ("analyze swabian", False),
        ("run --config absent.toml", False),
        ("run --config " + "x" * 300, False),
        ("", False),
    ],
    ids=range(9),
)
def test_flags_and_recordings_ask_for_the_sdk(command, wanted):
    assert start.needs_swabian(command.split()) == wanted


@pytest.mark.parametrize(("has_sdk", "extras"), [(False, ["netcdf", "swabian"]), (True, ["netcdf"])])
def test_the_package_is_installed_unless_the_vendors_installer_has_provided_the_sdk(
    monkeypatch, has_sdk, extras
):
    installed, call = [], start.subprocess.call
    monkeypatch.setattr(start, "PYTHON", Path(sys.executable))
    monkeypatch.setattr(start, "install", lambda extra: installed.append(extra) is None)
    monkeypatch.setattr(start.os, "execv", lambda *_: sys.exit())
    # -S hides the packages of this environment, as a new one would.
    monkeypatch.setattr(start.subprocess, "call", lambda words: call([words[0], "-S", *words[1:]]))
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    if has_sdk:
        Path("TimeTagger.py").touch()
    with contextlib.suppress(SystemExit):
        start.main(["analyze", "raw/tags.ttbin"])
    assert installed == extras


MIRROR = """\
global.index-url='https://old.example/simple'
global.trusted-host='\\nmirror.example\\nother.example'
install.find-links='/wheels'
download.find-links='/not/for/installing'
:env:.index-url='https://mirror.example/simple'
:env:.cert='C:\\\\lab certificates\\\\ca.pem'
:env:.timeout='60'
"""


def test_uv_is_told_of_the_mirror_that_pips_settings_name():
    flags = start.uv_flags(MIRROR)
    assert sorted(zip(flags[::2], flags[1::2], strict=True)) == [
        ("--allow-insecure-host", "mirror.example"),
        ("--allow-insecure-host", "other.example"),
        ("--cert", "C:\\lab certificates\\ca.pem"),
        ("--find-links", "/wheels"),
        ("--index-strategy", "unsafe-best-match"),
        ("--index-url", "https://mirror.example/simple"),
    ]


@pytest.mark.parametrize("setting", ["global.proxy='http://proxy.example'", ":env:.no-index='1'"])
def test_a_setting_that_uv_cannot_be_told_leaves_the_work_to_pip(setting):
    assert start.uv_flags(MIRROR + setting) is None


@pytest.mark.parametrize(
    ("works", "tried"),
    [
        ("uv .[netcdf]", 1),
        ("uv .", 2),  # h5py has no wheel
        ("pip .[netcdf]", 3),
        ("nothing", 4),
    ],
)
def test_an_installation_falls_back_and_is_remembered_only_if_it_worked(monkeypatch, tmp_path, works, tried):
    calls = []

    def installer(name):
        return lambda _, project: calls.append(f"{name} {project}") or calls[-1] == works

    monkeypatch.setattr(start, "ENVIRONMENT", tmp_path)
    monkeypatch.setattr(start, "find_pip", list)
    monkeypatch.setattr(start, "install_with_uv", installer("uv"))
    monkeypatch.setattr(start, "install_with_pip", installer("pip"))
    assert start.install("netcdf") == (tmp_path / "installed-netcdf").exists() == (works != "nothing")
    assert calls == ["uv .[netcdf]", "uv .", "pip .[netcdf]", "pip ."][:tried]
