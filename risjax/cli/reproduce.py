"""`risjax reproduce`."""

from dataclasses import dataclass
from pathlib import Path

from risjax.cli.options import Command
from risjax.cli.output import note, print_json, print_table, progress_bar


@dataclass(frozen=True, kw_only=True)
class Reproduce(Command):
    """Draw every figure of the paper, with its data, and judge its claims."""

    out: Path = Path("figures")
    """The folder for the figures."""
    rooms: int = 2000
    """Random rooms for each point of a curve."""
    retrain: bool = False
    """Train every network from scratch, in place of the shipped ones. It takes about an hour."""

    def run(self) -> None:
        from risjax.radio.radio import Radio
        from risjax.reproduction import reproduce
        from risjax.summary import model_in_words

        with progress_bar() as progress:
            claims, files = reproduce(
                self.out, rooms=self.rooms, seed=self.seed, retrain=self.retrain, progress=progress
            )
        note(f"Wrote {len(files)} files to {self.out}")
        model = model_in_words(Radio(), "scan", 1)
        if self.json:
            print_json(
                {
                    "model": model,
                    "claims": [c._asdict() for c in claims],
                    "files": [str(f) for f in files],
                }
            )
            return
        rows = [(c.paper, c.measured, "yes" if c.holds else "no") for c in claims]
        title = f"Over {self.rooms:,} rooms, rates at 10 dB; close is 95%, well above is 1.2 times"
        title += f"\n{model}"
        print_table(["The paper claims", "This run measured", "Holds"], rows, title=title)
