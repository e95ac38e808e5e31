"""`make gpu-report`: check and time the kernels on whatever device JAX finds.

It imports neither shapely, tyro nor matplotlib, so that it runs where only pydantic and JAX's own
family of packages are installed.
"""
