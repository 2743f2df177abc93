"""Print pip constraints that hold each dependency at the lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path


def pins(requirements: list[str]) -> list[str]:
    found = []
    for requirement in requirements:
        if not (bound := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
            raise ValueError(f"{requirement} has no lower bound. Write it as name>=version.")
        found.append(f"{bound[1]}=={bound[2]}")
    return found


if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    extras = project["optional-dependencies"]
    print(*pins(project["dependencies"] + extras["dask"] + extras["sklearn"]), sep="\n")
