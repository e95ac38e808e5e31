"""What a network is for, and how it is trained."""

import dataclasses
import math

from risjax import limits
from risjax.checks.calls import checked, checked_settings
from risjax.checks.values import Name, Seed
from risjax.errors import InputError, require_choice, require_range
from risjax.names import NETWORK_METHODS, OBSTACLES

PAPER_METHODS = ("supervised", "unsupervised")
VALUE_METHODS = ("learned-rate", "custom")
LEARNED_OBSTACLES, LEARNED_PANELS = 10, 5
_RATE_PANELS, _LIT_PLACES = 4, 20
_OPTIONS = {"learned": (), "learned-rate": (), "custom": ("panels", "places", "grid")}


@checked_settings
@dataclasses.dataclass(frozen=True)
class Recipe:
    """A placement network to train.

    The paper's networks take all the options, and "custom" takes `panels`, `places` and `grid`.

    Attributes:
        method: "supervised", "unsupervised", "learned", "learned-rate", or "custom" for the family
            of rooms and the reward that you give to `train`.
        obstacles: The kind of obstacle, "circles" or "walls".
        count: The number of obstacles, I.
        panels: The number of RIS panels, J. A "custom" network also learns to place fewer.
        places: Choose among this many evenly spaced places, the paper's fixed set. At zero, it
            chooses among the tangent candidates Q*. "custom" chooses among this many lit places,
            by default 20.
        discount: The discount factor of Q-learning.
        next_state: The room that follows an action, which is the "same" one or a "new" random one.
        grid: The cells along each side of the grid on which rewards are counted.
    """

    method: Name
    _: dataclasses.KW_ONLY
    obstacles: Name = "circles"
    count: int = 5
    panels: int = 2
    places: int = 0
    discount: float = 0.95
    next_state: Name = "same"
    grid: int = 64

    def __post_init__(self) -> None:
        require_choice("method", self.method, NETWORK_METHODS)
        require_choice("obstacles", self.obstacles, OBSTACLES)
        require_choice("next_state", self.next_state, ("same", "new"))
        require_range("count", self.count, 1, limits.TRAINING_OBSTACLES)
        require_range("panels", self.panels, 1, limits.PANELS)
        require_range("places", self.places, 0, limits.TRAINING_PLACES)
        require_range("discount", self.discount, 0, 0.999)
        require_range("grid", self.grid, 8, limits.TRAINING_GRID_SIDE)
        changed = [
            f.name for f in dataclasses.fields(self)[1:] if getattr(self, f.name) != f.default
        ]
        for name in (x for x in changed if x not in _OPTIONS.get(self.method, changed)):
            if self.method == "custom":
                raise InputError(f"{name} is for the paper's networks; give train your own family")
            raise InputError(f"{name}: one '{self.method}' network serves all rooms; leave it out")
        if self.panels > self.outputs:
            raise InputError(
                f"panels is {self.panels}, but there are only {self.outputs} candidates; "
                "use fewer panels, or more obstacles or places"
            )
        subsets = math.comb(self.outputs, self.panels)
        if self.method == "supervised" and subsets > limits.TRAINING_SUBSETS:
            raise InputError(
                f"'supervised' would search {subsets:,} subsets in every room, over the limit of "
                f"{limits.TRAINING_SUBSETS:,}; use 'unsupervised', or fewer panels or candidates"
            )

    @property
    def outputs(self) -> int:
        """The paper's T."""
        return self.places or (_LIT_PLACES if self.method in VALUE_METHODS else 2 * self.count)

    @property
    def most(self) -> int:
        """The most RIS panels that it places."""
        by_method = {"learned": LEARNED_PANELS, "learned-rate": _RATE_PANELS}
        return by_method.get(self.method, self.panels)

    @property
    def steps(self) -> int:
        """How long it trains by default: enough for a first look, in about a minute."""
        if self.method == "learned":
            return 8_000
        if self.method in VALUE_METHODS:
            return 1_000
        return 8_000 if self.count <= 3 else 15_000

    @property
    def plateau_steps(self) -> int:
        """How long it takes to stop improving. The shipped networks trained this long."""
        if self.method == "learned":
            return 32_000
        if self.method in VALUE_METHODS:
            return 10_000
        return 400_000 if self.count <= 3 else 600_000

    @property
    def name(self) -> str:
        """Such as "supervised-5-circles-2-panels"."""
        if self.method not in PAPER_METHODS:
            return self.method
        return f"{self.method}-{self.count}-{self.obstacles}-{self.panels}-panels"

    @checked()
    def command(self, steps: int, seed: Seed) -> str:
        """Give the command line that trains this network.

        Args:
            steps: The number of training steps.
            seed: The seed of everything that is random.

        Returns:
            The command as text. It is empty for "custom", which is trained from Python.
        """
        require_range("steps", steps, 1, limits.TRAINING_STEPS)
        if self.method == "custom":
            return ""
        is_paper = self.method in PAPER_METHODS
        fields = dataclasses.asdict(self) if is_paper else {"method": self.method}
        flags = {**fields, "steps": steps, "seed": seed}
        return " ".join(
            ["risjax train", *(f"--{k.replace('_', '-')} {v}" for k, v in flags.items())]
        )
