import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[2]


def test_each_lower_bound_is_the_version_that_ci_tries():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = (line.split("==") for line in (ROOT / ".ci/floors.txt").read_text(encoding="utf-8").split())
    tried = {canonicalize_name(name): Version(version) for name, version in pins}
    extras = project["optional-dependencies"]
    for wanted in map(Requirement, project["dependencies"] + extras["netcdf"] + extras["swabian"]):
        (floor,) = (Version(bound.version) for bound in wanted.specifier if bound.operator == ">=")
        assert tried[canonicalize_name(wanted.name)] == floor, wanted
