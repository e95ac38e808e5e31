"""`make gpu-report`: check and time the kernels on whatever device JAX finds.

Its checks and kernels need neither shapely, tyro nor matplotlib, so that they run where only
pydantic and JAX's own family of packages are installed.
"""
