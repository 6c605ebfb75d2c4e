"""A submitted job's entry point: checks that the cluster can run the job, then runs it.

It is copied into the job's working directory. Until the check has passed, it may rely on nothing but
the standard library and what Ray itself needs.
"""

import json
import runpy
import sys
from importlib import metadata

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet


def objection(python: str, requirements: "list[str]") -> "str | None":
    version = ".".join(map(str, sys.version_info[:3]))
    if version not in SpecifierSet(python):
        return f"The cluster has Python {version}, and distrare needs {python}: use the image in deploy/."
    faults, fixes = [], []
    for requirement in map(Requirement, requirements):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        try:
            found = metadata.version(requirement.name)
            if requirement.specifier.contains(found, prereleases=True):
                continue
            faults.append(f"has {requirement.name} {found}")
        except metadata.PackageNotFoundError:
            faults.append(f"lacks {requirement.name}")
        fixes.append(f"'{requirement}'")
    if faults:
        return f"The cluster {' and '.join(faults)}: run `pip install {' '.join(fixes)}` on every node."
    return None


def main() -> None:
    with open("launch.json", "rb") as file:
        launch = json.load(file)
    sentence = objection(launch["python"], launch["requirements"])
    if sentence:
        sys.exit(f"Error: {sentence}")
    runpy.run_module("distrare.cli.submitted", run_name="__main__")


if __name__ == "__main__":
    main()
