"""Install pairscope into .venv beside this file, if that is not done yet, and run it.

python3 start.py run      any pairscope command, with its flags
python3 start.py test     the tests, with any pytest flags
"""

import ast
import hashlib
import os
import re
import signal
import subprocess
import sys
import time
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# An SDK from the vendor's installer may be on PYTHONPATH, and must not be mixed with the package.
HAS_SDK = "import sys, importlib.util as u; sys.exit(not any(map(u.find_spec, ('Swabian', 'TimeTagger'))))"

# uv installs several times faster than pip, but does not read pip's settings, which may name a lab's mirror.
# These are passed on to it. With any other that bears on what is installed, pip does the work.
UV_FLAGS = {
    "index-url": "--index-url",
    "extra-index-url": "--extra-index-url",
    "find-links": "--find-links",
    "constraint": "--constraint",
    "trusted-host": "--allow-insecure-host",
    "cert": "--cert",
}
WITHOUT_BEARING = {
    "break-system-packages", "cache-dir", "default-timeout", "disable-pip-version-check", "no-cache-dir",
    "no-color", "no-input", "no-python-version-warning", "no-warn-script-location", "prefer-binary",
    "progress-bar", "quiet", "require-virtualenv", "retries", "root-user-action", "timeout", "verbose",
}  # fmt: skip


def say(words: str) -> None:
    print(words, file=sys.stderr, flush=True)


def succeeds(*command: object, quietly: bool = False) -> bool:
    output = subprocess.DEVNULL if quietly else sys.stderr
    return not subprocess.call(list(map(str, command)), cwd=HERE, stdout=output, stderr=output)


def find_pip() -> "list[str]":
    """Makes the environment if need be. This Python's own pip saves the seconds of installing another."""
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, clear=True, symlinks=os.name != "nt")
    own = [str(PYTHON), "-m", "pip"]
    if any(PYTHON.parent.glob("pip*")):
        return own
    borrowed = [sys.executable, "-m", "pip", "--python", str(PYTHON)]
    if succeeds(*borrowed, "--version", quietly=True):
        return borrowed
    venv.create(ENVIRONMENT, symlinks=os.name != "nt", with_pip=True)
    return own


def uv_flags(pip_config: str) -> "list[str] | None":
    """From what `pip config list` prints. None if uv cannot be told all of it."""
    settings = {}
    for section in "global", "install", ":env:":  # in pip, each overrides the one before
        for name, value in re.findall(rf"^{section}\.([\w-]+)=(.+)$", pip_config, re.MULTILINE):
            settings[name] = ast.literal_eval(value)
    if settings.keys() - UV_FLAGS.keys() - WITHOUT_BEARING:
        return None
    flags = ["--index-strategy", "unsafe-best-match"]  # pip's way with several indexes
    for name, flag in UV_FLAGS.items():
        given = settings.get(name, "")
        for value in [given] if given and name == "cert" else given.split():
            flags += [flag, value]
    return flags


def install_with_uv(pip: "list[str]", project: str) -> bool:
    """Of the libraries it takes only wheels, which need no compiler."""
    listed = subprocess.run([*pip, "config", "list"], capture_output=True, text=True, errors="replace")
    flags = None if listed.returncode else uv_flags(listed.stdout)
    if flags is None:
        return False
    say(f"Installing {project} with uv.")
    if not succeeds(*pip, "install", "--only-binary", ":all:", "uv>=0.5", quietly=True):
        return False
    wheels = ["--only-binary", ":all:", "--no-binary", "pairscope"]
    uv = [PYTHON, "-m", "uv", "pip", "install", "--python", PYTHON]
    return succeeds(*uv, *flags, *wheels, "pip", "--editable", project)


def install_with_pip(pip: "list[str]", project: str) -> bool:
    say(f"Installing {project} with pip, which takes a minute or two.")
    wheels = ["--prefer-binary", "--only-binary", "h5py"]
    return succeeds(*pip, "install", "--disable-pip-version-check", *wheels, "pip", "--editable", project)


def install(extra: str) -> bool:
    """Whether it is installed now."""
    stamp = ENVIRONMENT / f"installed-{extra}"
    wanted = hashlib.sha256((HERE / "pyproject.toml").read_bytes() + os.fsencode(HERE)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text(encoding="ascii") == wanted:
        return True
    say(f"Installing pairscope[{extra}] into {ENVIRONMENT}. This happens once.")
    began = time.monotonic()
    pip = find_pip()
    # The extra netcdf needs h5py, which may have no wheel for a new Python yet. Nothing else depends on it.
    projects = [f".[{extra}]", "."] if extra == "netcdf" else [f".[{extra}]"]
    if not any(way(pip, project) for way in (install_with_uv, install_with_pip) for project in projects):
        return False
    stamp.write_text(wanted, encoding="ascii")
    say(f"Installed in {time.monotonic() - began:.0f} s.")
    return True


def needs_swabian(arguments: "list[str]") -> bool:
    """Whether a flag, a recording or the settings ask for the SDK. pairscope is not there yet to ask."""
    words = [part for word in arguments for part in re.split(r"^--[\w-]+=|^-c(?=.)", word) if part]
    flags = [word[:2] if word.startswith("-c") else word.partition("=")[0] for word in arguments]
    if "--device" in flags and "swabian" in (word.strip().lower() for word in words):
        return True
    for path in map(Path, words):
        try:
            if path.suffix.lower() == ".ttbin" or (
                path.is_dir() and any(path.glob("*.ttbin")) and "analyze" in words
            ):
                return True
            if {"--config", "-c"} & set(flags) and path.is_file() and settings_need_swabian(path):
                return True
        except (OSError, ValueError):  # pairscope says what is wrong with it
            continue
    return False


def settings_need_swabian(path: Path) -> bool:
    with path.open("rb") as file:
        # Without its zeros, and what is not ASCII, the text is the same in every encoding.
        text = file.read(1 << 20).replace(b"\0", b"").decode("ascii", "ignore").lower()
    text = re.sub(r"""("[^"\r\n]*"|'[^'\r\n]*')|#[^\r\n]*""", r"\1", text)
    if re.search(r"\bkind\W+swabian\b", text):
        return not re.search(r"\bstand_in\W+true\b", text)
    return bool(re.search(r"\bpath\b[^\r\n]*\.ttbin\b", text))


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file is what an older Python gets to see
        sys.exit(f"pairscope needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    testing = arguments[:1] == ["test"]
    if not install("test" if testing else "netcdf"):
        sys.exit("The installation failed; pip's reason is above.")
    if testing:
        os.chdir(HERE)
        # Three workers keep two cores busy, since a test of a whole stack often waits.
        options = ["-n", "3", "--dist", "loadfile", "--no-loadscope-reorder", "-m", "not slow"]
        command = [str(PYTHON), "-m", "pytest", *options, *arguments[1:]]
    else:
        if (
            sys.platform != "darwin"
            and needs_swabian(arguments)
            and subprocess.call([PYTHON, "-P", "-c", HAS_SDK])
        ):
            install("swabian")  # if that fails, a command that does need it says so; macOS has none
        command = [str(PYTHON), "-P", "-m", "pairscope", *arguments]
    if os.name != "nt":
        os.execv(command[0], command)  # so that signals reach it
    signal.signal(signal.SIGINT, lambda *_: None)  # the console sends Ctrl-C to it as well
    sys.exit(subprocess.call(command))


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:  # no stamp was written, so the next start installs again
        sys.exit(130)
