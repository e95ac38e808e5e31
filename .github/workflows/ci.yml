name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.13
      - uses: actions/cache@v4
        with:
          path: ${{ runner.temp }}/jax
          key: jax-${{ github.sha }}
          restore-keys: jax-
      - run: .ci/run
        env:
          JAX_COMPILATION_CACHE_DIR: ${{ runner.temp }}/jax
