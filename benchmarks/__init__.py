"""Each module has `run(scale)`, which yields rows. `python -m benchmarks` prints them all."""
