"""The set-up of Jiang, Cheng and Yu, "Learning to Reflect and to Beamform for Intelligent
Reflecting Surface with Implicit Channel Estimation". They report 2.79 and 5.45 bit/s/Hz."""

import tyro

import risjax as rj

SCENARIO = rj.StatisticalScenario(
    base_station=[100, -100, 0],
    panels=[[0, 0, 0]],
    facing=[[1, 0]],
    user_box=[[5, -35, -20], [35, 35, -20]],
    direct_loss_db=(32.6, 36.7),
    to_panel_loss_db=(30, 22),
    from_panel_loss_db=(30, 22),
    rician_factors=(0, 10, 10),
)
RADIO = rj.Radio(subarrays=(8, 1), subarray_elements=(1, 1), panel_elements=(10, 10))
SET_UP = {"radio": RADIO, "users": 3, "precoder": "wmmse"}


def main(drops: int = 4000, patterns: tuple[int, ...] = (10, 50, 101, 200, 400)) -> None:
    schemes = ["random-phases", "no-ris", "wmmse", "gradient"]
    print(rj.compare_schemes(SCENARIO, schemes, "snr_db", [105], rooms=drops, **SET_UP))

    # The users' pilots are sent 10 dB over the downlink's P/N₀.
    pilots = SET_UP | {"scheme": "wmmse", "snr_db": 105, "pilot_power_db": 10, "rooms": drops // 8}
    schemes = {"perfect CSI": {"pilot_patterns": None, "pilot_power_db": 0}}
    schemes |= {name.upper(): {"estimator": name} for name in ("lmmse", "ls")}
    pilots["xlabel"] = "Pilot symbols of each user"
    print(study := rj.compare_schemes(SCENARIO, schemes, "pilot_patterns", patterns, **pilots))
    study.save("results/pilots.png")


if __name__ == "__main__":
    tyro.cli(main)
