"""`make gpu-report`: check and time the kernels on whatever device JAX finds.

It imports neither shapely, pydantic, tyro nor matplotlib, so that it runs where only JAX's own
family of packages is installed.
"""
