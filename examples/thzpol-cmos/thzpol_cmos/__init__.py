"""An example plugin. docs/plugins.md in thzpol-ophyd explains each part."""
