"""Install pairscope into .venv beside this file, if that is not done yet, and run it.

python3 start.py run      any pairscope command, with its flags
python3 start.py test     the tests, with any pytest flags
"""

import hashlib
import os
import re
import signal
import subprocess
import sys
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# An SDK from the vendor's installer may be on PYTHONPATH, and must not be mixed with the package.
HAS_SDK = "import sys, importlib.util as u; sys.exit(not any(map(u.find_spec, ('Swabian', 'TimeTagger'))))"


def install(extra: str) -> bool:
    """Whether it is installed now."""
    stamp = ENVIRONMENT / f"installed-{extra}"
    wanted = hashlib.sha256((HERE / "pyproject.toml").read_bytes() + os.fsencode(HERE)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text(encoding="ascii") == wanted:
        return True
    print(f"Installing pairscope[{extra}] into {ENVIRONMENT}. This happens once.", file=sys.stderr)
    if not (PYTHON.exists() and any(PYTHON.parent.glob("pip*"))):
        venv.create(ENVIRONMENT, clear=True, symlinks=os.name != "nt", with_pip=True)
    pip = [
        PYTHON,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        "--editable",
        f".[{extra}]",
    ]
    if subprocess.call(pip, cwd=HERE, stdout=sys.stderr):
        return False
    stamp.write_text(wanted, encoding="ascii")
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
        options = ["-n", "2", "--dist", "loadfile", "-m", "not slow"]
        command = [str(PYTHON), "-m", "pytest", *options, *arguments[1:]]
    else:
        if needs_swabian(arguments) and subprocess.call([PYTHON, "-P", "-c", HAS_SDK]):
            install("swabian")  # if that fails, a command that does need it says so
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
