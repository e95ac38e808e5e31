"""A rate sweep over a `StatisticalScenario`, in which a "room" is one draw of its drops."""

from typing import Any

from jaxtyping import Array, PRNGKeyArray

from risjax.channels import statistical
from risjax.channels.rician import Open
from risjax.channels.system import System
from risjax.compute.meshes import on_any_mesh
from risjax.studies.per_room import RateStudy
from risjax.studies.rate_stages import Furnishing, Linking, Setting


class _InTheOpen(Furnishing):
    @on_any_mesh
    def __call__(self, key: PRNGKeyArray) -> Setting:
        return self.with_users(key, Open.of(self.family), [statistical.panels_of(self.family)])

    def draw_users(self, key: PRNGKeyArray, room: Any) -> Array:
        return statistical.draw_users(key, self.family, self.users)


class _Fading(Linking):
    scenario: Any

    def system(self, room: Any) -> System:
        return statistical.scenario_system(self.scenario, self.radio)


class ScenarioStudy(RateStudy):
    family: Any

    def furnishing(self) -> Furnishing:
        return _InTheOpen(**vars(super().furnishing()))

    def linking(self) -> Linking:
        return _Fading(self.radio, self.station, self.family)

    def landmarks(self, room: Any) -> dict[str, Any]:
        return {"base_station": room.stations[self.station]}

    def _panel_count(self) -> int:
        return len(self.family.panels)
