"""A rate sweep over a `StatisticalScenario`, in which a "room" is one draw of its drops."""

from typing import Any

from jaxtyping import Array, PRNGKeyArray

from risjax.channels import statistical
from risjax.channels.rician import Open
from risjax.channels.system import System
from risjax.studies.per_room import RateStudy


class ScenarioStudy(RateStudy):
    family: Any

    def furnished(self, key: PRNGKeyArray) -> Any:
        return Open.of(self.family), [statistical.panels_of(self.family)], 0.0

    def system(self, room: Any) -> System:
        return statistical.scenario_system(self.family, self.radio)

    def draw_users(self, key: PRNGKeyArray, room: Any) -> Array:
        return statistical.draw_users(key, self.family, self.users)

    def landmarks(self, room: Any) -> dict[str, Any]:
        return {"base_station": room.stations[0]}

    def _panel_count(self) -> int:
        return len(self.family.panels)
