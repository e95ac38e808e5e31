"""A rate sweep over a `StatisticalScenario`, in which a "room" is one draw of its drops."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Array, PRNGKeyArray

from risjax.channels import statistical
from risjax.channels.link import Link
from risjax.channels.wideband import Band
from risjax.compute.batching import Tree, each
from risjax.compute.serial import split_key
from risjax.geometry.room import Panels
from risjax.studies.per_room import RateStudy
from risjax.studies.rooms import stage_keys


class _Drop(Band):
    """With the scenario in place of the room."""

    @property
    def link(self) -> Link:
        return statistical.draw_link(self.key, self.room, self.users, self.radio)


class ScenarioStudy(RateStudy):
    family: Any

    def furnished(self, key: PRNGKeyArray) -> Any:
        return self.family, [statistical.panels_of(self.family)], 0.0

    def each_drop(
        self, key: PRNGKeyArray, room: Any, added: Panels, work: Callable[[Array, Band], Tree]
    ) -> Tree:
        def drop(key: PRNGKeyArray) -> Tree:
            user_key, link_key, scheme_key = split_key(key, 3)
            users = statistical.draw_users(user_key, room, self.users)
            return work(scheme_key, _Drop(link_key, room, added, users, self.radio))

        return each(drop, split_key(stage_keys(key)[2], self.drops))

    def landmarks(self, room: Any) -> dict[str, Any]:
        return {"base_station": room.base_station}

    def _placing(self) -> tuple[int, float]:
        return 0, 0.0

    def _panel_count(self) -> int:
        return len(self.family.panels)
