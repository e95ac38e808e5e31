"""The programs that a GPU or TPU would get, built by XLA's compilers for them without a device."""
