"""How does the sum rate grow with the elements of a square panel?"""

import tyro

import risjax as rj


def main(obstacles: str = "walls", rooms: int = 1000, sides: tuple[int, ...] = (4, 8, 16)) -> None:
    family, sizes = rj.RoomFamily(obstacles, 5), {n * n: (n, n) for n in sides}
    set_up = {"panel_count": 2, "method": "full-search", "snr_db": 10, "rooms": rooms}
    set_up["xlabel"] = "Elements in a panel"
    schemes = ["scan", "coherent", "gradient"]
    print(study := rj.compare_schemes(family, schemes, "panel_elements", sizes, **set_up))
    study.save(f"results/ablations/elements_{obstacles}.png")


if __name__ == "__main__":
    tyro.cli(main)
