"""How runs are ranked, by a report and by a sweep's closing output."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from triga_lab import arguments

COSTS = {"iterations": "iterations", "gradients": "gradients", "time": "cpu_time"}


@dataclass(frozen=True)
class Ranking:
    criterion: str = "gradient"
    accuracy: float = 1e-3
    against: str = "iterations"

    @staticmethod
    def of(config: Mapping[str, Any]) -> "Ranking":
        criterion = arguments.choice("criterion", config["criterion"], ("gradient", "distance", "gap"))
        accuracy = config["accuracy"]
        if accuracy is not None and criterion == "gradient":
            raise ValueError(
                "accuracy needs criterion=distance or criterion=gap: a gradient is judged by its run's tol"
            )
        accuracy = Ranking.accuracy if accuracy is None else arguments.number("accuracy", accuracy, above=0)
        return Ranking(criterion, accuracy, arguments.choice("against", config["against"], tuple(COSTS)))

    @property
    def cost(self) -> str:
        return COSTS[self.against]

    @property
    def goal(self) -> str:
        return {
            "gradient": "meet the stopping rule",
            "distance": f"stay within {self.accuracy:g} of x*, relative to its norm",
            "gap": f"keep the gap within {self.accuracy:g} of the first",
        }[self.criterion]
