"""Place base stations and RISs together, and see what their cooperation adds."""

from pathlib import Path

import jax
import jax.numpy as jnp
import tyro

import risjax as rj

FAMILY = rj.RoomFamily("walls", 5)
RADIO = rj.Radio(channel="physical", carrier_ghz=28, panel_elements=(32, 32), precoder="wmmse")


def main(
    rooms: int = 16,
    drops: int = 1000,
    stations: int = 2,
    panels: int = 2,
    users: int = 2,
    out: Path = Path("results"),
) -> None:
    """Among five walls at 28 GHz, against the power of each base station."""
    plans = [
        rj.plan_placement(
            rj.sweep_room(FAMILY, i), panels, method="greedy", stations=stations, grid=64
        )
        for i in range(rooms)
    ]
    floors = rj.stack_rooms([plan.room for plan in plans])
    hung = jax.tree.map(lambda *x: jnp.stack(x), *(plan.panels for plan in plans))
    powers_dbm = jnp.arange(-10.0, 31.0, 10.0)

    def rates(key: jax.Array) -> dict[str, jax.Array]:
        room_key, user_key, key = jax.random.split(key, 3)
        index = jax.random.randint(room_key, (), 0, rooms)
        room, ris = jax.tree.map(lambda x: x[index], (floors, hung))
        places = rj.random_users(user_key, room, users)

        def sum_rate(power_dbm: jax.Array, together: bool) -> jax.Array:
            radio = RADIO.replace(power_dbm=power_dbm, cooperation=together)
            return rj.drop_rates(key, room, ris, places, radio, scheme="coherent").rates.sum()

        apart, joint = (jax.vmap(sum_rate, (0, None))(powers_dbm, x) for x in (False, True))
        return {"Interfering": apart, "Cooperating": joint, "Paired gain": joint - apart}

    mean, ci95, _ = rj.mean_over_rooms(rates, rooms=drops)
    curves = {name: rj.Estimate(mean[name], ci95[name], drops) for name in mean}
    for name, curve in curves.items():
        print(name, curve.mean.round(2), "±", curve.ci95.round(2))
    labels = {"xlabel": "Power of each base station (dBm)", "ylabel": "Sum rate (bit/s/Hz)"}
    rj.save_figure(rj.plot_curves(powers_dbm.tolist(), curves, **labels), out / "cooperation.png")


if __name__ == "__main__":
    tyro.cli(main)
