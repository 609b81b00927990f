"""Stores and exports that earlier releases wrote."""

import shutil
from pathlib import Path

FIXTURES = Path(__file__).parent / "fixtures"


def copy_of_fixture(name, folder):
    return shutil.copytree(FIXTURES / name, folder / name)
