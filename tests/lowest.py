"""Print, as pip constraints, the lowest version of each package that pyproject.toml allows.

torch is held at its version in constraints.txt, since each other release costs gigabytes.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]

project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
requirements = sum(project["optional-dependencies"].values(), project["dependencies"])
lowest = dict(re.findall(r"^([\w-]+)>=([\d.]+)", "\n".join(requirements), re.MULTILINE))
lowest |= re.findall(r"^(torch)==(.+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
print(*(f"{name}=={version}" for name, version in lowest.items()), sep="\n")
