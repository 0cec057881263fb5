"""The paper's experiments, as plans that a facility would queue.

Name a module under `plans` in the configuration, or run it with `python -m`.
"""
