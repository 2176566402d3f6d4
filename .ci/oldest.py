"""Print pip constraints for the oldest versions that pyproject.toml allows.

Torch and the tools of the `test` extra keep their versions from constraints.txt.
"""

import re
import tomllib
from pathlib import Path

root = Path(__file__).parents[1]
project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
optional = project["optional-dependencies"]
extras = (listed for name, listed in optional.items() if name not in ("test", "dev"))
oldest = {}
for requirement in project["dependencies"] + [each for listed in extras for each in listed]:
    if not requirement.startswith(project["name"]):
        name, version = re.match(r"([\w-]+)(?:\[.*\])?>=([\w.]+)", requirement).groups()
        oldest[name] = version
tools = {re.match(r"[\w-]+", each)[0] for each in optional["test"]}
for name, version in re.findall(r"^(.+)==(.+)$", (root / "constraints.txt").read_text(), re.M):
    if name == "torch" or name in tools:
        oldest[name] = version
print("\n".join(f"{name}=={version}" for name, version in oldest.items()))
