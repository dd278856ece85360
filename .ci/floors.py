"""Prints constraints that hold each requirement in pyproject.toml to the oldest release that it admits."""

import re
import sys
import tomllib
from pathlib import Path

DEVELOPERS_EXTRAS = ("test", "dev")
REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?\s*>=\s*(?P<floor>[\d.]+)")


def users_requirements(pyproject: Path) -> list[str]:
    project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra, added in project["optional-dependencies"].items():
        if extra not in DEVELOPERS_EXTRAS:
            requirements += added
    return requirements


if __name__ == "__main__":
    for requirement in users_requirements(Path(__file__).parents[1] / "pyproject.toml"):
        parts = REQUIREMENT.match(requirement)
        if not parts:
            sys.exit(f"{requirement} in pyproject.toml has no floor. Write NAME>=VERSION.")
        print(f"{parts['name']}=={parts['floor']}")
