"""A small sweep in a process of its own: `sweep_worker.py OPTIONS_AS_JSON`."""

import functools
import json
import os
import pathlib
import signal
import sys

import jax

import risjax as rj
from risjax.compute import averaging, mapping

FAMILY = rj.RoomFamily("circles", 2)


def work(key):
    return {"circles": FAMILY.draw(key).circles, "draw": jax.random.normal(key)}


def die_in_the_middle_of_a_write(after):
    whole = pathlib.Path.write_text

    def write_text(path, text, **options):
        if json.loads(text)["done"] <= after:
            return whole(path, text, **options)
        whole(path, text[: len(text) // 2], **options)
        os.kill(os.getpid(), signal.SIGKILL)

    mapping.cores_a_device = lambda: 2  # which settles the size of a chunk
    averaging._SAVE_SECONDS, pathlib.Path.write_text = -1, write_text


def join(port, process):
    from jaxlib import _jax

    # Both the coordinator and the collectives would otherwise listen beyond the loopback.
    loopback = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    _jax.make_gloo_tcp_collectives = loopback
    jax.distributed.initialize(
        f"127.0.0.1:{port}",
        num_processes=2,
        process_id=process,
        coordinator_bind_address=f"127.0.0.1:{port}",
        cluster_detection_method="deactivate",
        initialization_timeout=120,
    )


if __name__ == "__main__":
    options = json.loads(sys.argv[1])
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", options.pop("devices", 1))
    if "port" in options:
        join(options.pop("port"), options.pop("process"))
    if "die_after" in options:
        die_in_the_middle_of_a_write(options.pop("die_after"))
    estimate = rj.mean_over_rooms(work, rooms=301, seed=3, settings={}, **options)
    numbers = jax.tree.map(lambda x: x.tolist(), [estimate.mean, estimate.ci95])
    print("\n" + json.dumps({"devices": jax.device_count(), "numbers": numbers}))
