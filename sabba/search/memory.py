"""What the default optimizer carries from one iteration to the next, besides the archive."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from fidelity.box import Array
from sabba.core.targets import PrecisionTarget
from sabba.core.tolerance import Scale
from sabba.search.jumps import Edge, JumpTest
from sabba.search.scaling import Scaling
from sabba.search.stall import StallDetector


@dataclass
class Memory:
    """The loop's state.

    Attributes:
        elites: The candidates that the next search of the surrogate starts from.
        certifying: The iterations that were spent on the promise.
        targets: The measurements under way.
        mended: Whether search has had its try at holes in the coverage.
        reopen: Whether the aims have changed, so that the confirmations must be counted anew.
    """

    elites: Array
    iteration: int = 0
    certifying: int = 0
    targets: list[PrecisionTarget] = field(default_factory=list)
    scaling: Scaling = field(default_factory=Scaling)
    mended: bool = False
    reopen: bool = False
    stall: StallDetector = field(default_factory=StallDetector)
    jumps: JumpTest = field(default_factory=JumpTest)

    def to_data(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Memory:
        asked, edges = data["scaling"]["asked"], data["jumps"]["edges"]
        parts: dict[str, Any] = {
            "targets": [PrecisionTarget(**target) for target in data["targets"]],
            "scaling": Scaling(**data["scaling"] | {"asked": asked and Scale(**asked)}),
            "stall": StallDetector(**data["stall"]),
            "jumps": JumpTest(**data["jumps"] | {"edges": [Edge(**edge) for edge in edges]}),
        }
        return cls(**data | parts)

    def for_new_aims(self) -> Memory:
        targets = [target for target in self.targets if not target.strict]
        return Memory(self.elites, self.iteration, targets=targets, reopen=True)
