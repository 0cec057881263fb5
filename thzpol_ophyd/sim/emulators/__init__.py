"""Instruments emulated at the wire, on the simulated bench, under the real drivers."""
