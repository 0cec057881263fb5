"""The manual's examples for a network analyzer and a TeraScan, run against stand-ins.

Each sees light at 45° whose vertical part is a quarter period late, so S3 is S0.
"""

import re
import socketserver
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.stepped.test_polarimeter import Mount, direction, point
from thzpol_ophyd.devices import SteppedPolarimeter, as_detector
from thzpol_ophyd.errors import InstrumentError

MANUAL = (Path(__file__).parents[2] / "docs" / "stepped.md").read_text("utf-8")


def run_example(heading, grid, replaced, by):
    code = re.search(rf"(?s)### {heading}\n.*?```text\n(.*?)```", MANUAL)[1]
    assert replaced in code
    names = {"np": np, "as_detector": as_detector, "SteppedPolarimeter": SteppedPolarimeter}
    exec(code.replace(replaced, by), names := names | {"grid": grid})
    return names


def seen_by_a_horizontal_horn(grid, horizontal, vertical):
    return direction(grid.position)[0] * (direction(grid.position) @ [horizontal, vertical])


class Pna(socketserver.StreamRequestHandler):
    """It serves its last sweep until a new one was triggered and waited for."""

    def handle(self):
        replies = {"FORM?": "REAL,64", "SYST:CHAN:CAT?": '"1"', "SYST:MEAS:CAT? 1": '"1"'}
        s21 = under_way = np.zeros(5, complex)
        for line in self.rfile:
            command, frequency_hz = line.decode().strip(), self.server.frequency_hz
            if command == "SENS1:SWE:MODE SING":
                # Here a delay is e^{−iφ}.
                free_space = np.exp(-2j * np.pi * frequency_hz * 1e-9)
                under_way = free_space * seen_by_a_horizontal_horn(self.server.grid, 1, -1j)
            elif command == "*OPC?":
                s21 = under_way
                self.wfile.write(b"1\n")
            elif command in ("CALC1:MEAS1:X?", "CALC1:MEAS1:DATA:SDATA?"):
                data = (s21 if "SDATA" in command else frequency_hz).tobytes()
                self.wfile.write(b"#4%04d%s\n" % (len(data), data))
            elif command.endswith(("?", "? 1")):
                self.wfile.write(f"{replies[command]}\n".encode())


def test_a_network_analyzer_through_pymeasure():
    with socketserver.TCPServer(("127.0.0.1", 0), Pna) as server:
        server.grid, server.frequency_hz = Mount(), np.linspace(75e9, 110e9, 5)
        threading.Thread(target=server.handle_request, daemon=True).start()
        address = "{}::{}".format(*server.server_address)
        names = run_example("A network analyzer", server.grid, "192.168.1.10::5025", address)
        seen = point(names["polarimeter"])
        assert seen["s3"] / seen["s0"] == pytest.approx(np.ones(5))
        server.frequency_hz = server.frequency_hz + 1e9
        with pytest.raises(InstrumentError, match="vna_frequency_thz has changed"):
            point(names["polarimeter"])
        names["pna"].adapter.close()


class TeraScan:
    """The calls of `toptica.lasersdk.client.Client`. The current is that of the last reset."""

    def __init__(self, grid, path_ns):
        self.grid, self.path_ns, self.values = grid, path_ns, {}

    def open(self):
        self.values["lockin:lock-in-value-nanoamp"] = 0.0, False

    def set(self, name, value):
        self.values[name] = value

    def get(self, name, *types):
        return self.values[name.replace("frequency-act", "frequency-set")]

    def exec(self, name):
        assert name == "lockin:lock-in-reset"
        # A delay adds to the THz arm's path.
        phase = 2 * np.pi * self.values["frequency:frequency-set"] * self.path_ns
        current = seen_by_a_horizontal_horn(self.grid, np.cos(phase), np.cos(phase + np.pi / 2))
        self.values["lockin:lock-in-value-nanoamp"] = current, True


@pytest.mark.parametrize("path_ns", [1.03, -1.03])
def test_a_terascan_through_its_sdk(monkeypatch, path_ns):
    grid = Mount()
    sdk = SimpleNamespace(
        Client=lambda connection: TeraScan(grid, path_ns),
        NetworkConnection=lambda host, monitoring_line_port: None,
    )
    monkeypatch.setitem(sys.modules, "toptica.lasersdk.client", sdk)
    names = run_example("A TeraScan", grid, "longer = True", f"longer = {path_ns > 0}")
    seen = point(names["polarimeter"])
    assert seen["ellipticity_deg"] == pytest.approx(45, abs=1)
    assert seen["s0"] == pytest.approx(2, rel=0.03)
