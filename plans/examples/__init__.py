"""The paper's experiments, as scripts that a facility would queue."""
