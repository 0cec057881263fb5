"""A pulse's way from the emitter of a time-domain spectrometer to its receiving antenna."""

import math

import numpy as np
from scipy.fft import irfft, next_fast_len, rfftfreq

from ..._util.arrays import Complexes, Floats
from ...config import Simulation
from ...drivers import Context
from ...drivers.teraflash import STEP_PS
from ...errors import InputError
from ...optics import C_MM_THZ
from .._bench import Bench
from .._rough import BandDrift, input_leak, wedge_power
from ..samples import LayeredSample, Pose, beam_overlap, holder_part, rotation

SCAN_S = 0.025

# The empty beam's pulse is the slope of a sech. Its spectrum is f / cosh(f / _WIDTH_THZ).
_PEAK_NA, _WIDTH_THZ = 400.0, 0.5
_NA_PER_THZ = 4 * _PEAK_NA / (np.pi**2 * _WIDTH_THZ**2 * STEP_PS)
_PULSE_AFTER_PS = 10.0
# Of one scan. An average of n scans has 1/√n of these.
_NOISE_NA, _JITTER_PS = 0.05, 0.002
_DRIFT_PS, _DRIFT_PERIOD_S = 0.005, 1100.0
_ANGLE_ERROR_DEG = 1.0
# The transform's period holds this many round trips beyond the window, so no echo wraps into it.
_ROUND_TRIPS = 20
_MAX_PATH_MM = 200.0
# An average of more scans is computed from this many, spread from its first to its last.
_SCANS_COMPUTED = 8
# The power drifts by itself at each of these frequencies, and is interpolated between them.
_DRIFTING_THZ = np.arange(0, 5, 0.25)


class Antenna:
    """The current in the receiver, behind any polarizer, what is mounted, and the analyzer.

    The flaws are drawn from `flaws_seed`: the angles of the grids and of the antenna, and the
    phase of the delay's drift. Unless the bench is ideal, the grids leak 1% in field at 1 THz, in
    quadrature and in proportion to frequency. Light that misses the sample adds in field.
    Depolarized light has lost its phase, so the antenna does not see it.
    """

    def __init__(self, context: Context) -> None:
        self.bench = bench = Bench.of(context)
        settings, simulation = bench.config.stepped, bench.config.simulation
        where = f"devices.{context.name}: a simulated spectrometer"
        if settings is None or settings.waveplate or settings.input_waveplate:
            raise InputError(f"{where} needs a table [stepped] without waveplates")
        if simulation.model or simulation.specimen not in ("plates", "opaque"):
            raise InputError(
                f'{where} needs a Jones matrix, which only the specimens "plates" and '
                '"opaque" have, without a simulation.model'
            )
        if LayeredSample(simulation).path_mm > _MAX_PATH_MM:
            raise InputError(f"{where} takes an optical path of {_MAX_PATH_MM:g} mm at most")
        self._settings = settings
        size = 1.0 if simulation.has_flaws else 0.0
        self._drift_ps = size * _DRIFT_PS
        self._noise_na = _NOISE_NA if simulation.has_noise else 0.0
        self._jitter_ps = size * _JITTER_PS if simulation.has_noise else 0.0
        rng = np.random.default_rng([simulation.flaws_seed, *b"antenna"])
        errors_deg = size * _ANGLE_ERROR_DEG * rng.uniform(-1, 1, 3)
        self._error_deg = dict(zip(("polarizer", "analyzer", "antenna"), errors_deg, strict=True))
        self._drift_rad = rng.uniform(0, 2 * np.pi)
        self._started_s = bench.clock.now_s()
        self._drift = BandDrift(simulation, len(_DRIFTING_THZ), True, self._started_s)
        self._computed: tuple[object, Floats, Complexes] | None = None

    def trace_na(self, count: int, scans_s: Floats) -> Floats:
        """`count` samples of the average of the scans that began at these times."""
        bench, scale = self.bench, 1 / math.sqrt(len(scans_s))
        time_s = scans_s[np.unique(np.linspace(0, len(scans_s) - 1, _SCANS_COMPUTED).astype(int))]
        truth = bench.truth()
        pose = self._pose(time_s, truth)
        frequency_thz, jones = self._mounted(truth, pose, count)
        along, across = rotation(bench.flaws.input_tilt_deg).T
        field = along + np.outer(input_leak(truth, frequency_thz), across)
        if "polarizer" in self._settings.angles_deg:
            field = self._behind_grid(field, "polarizer", time_s, frequency_thz)
        angle_deg = bench.position("rotation", time_s)
        turned = rotation(angle_deg)[:, None]
        passed = np.matvec(turned, np.matvec(jones, np.matvec(turned.mT, field)))
        if bench.part == "sample":
            passed *= np.sqrt(wedge_power(truth, angle_deg, frequency_thz))[..., None]
        # The light that misses the sample adds in field, and arrives early.
        beside = np.zeros_like(field) if pose.reflection else field
        field = beside + self._covered(truth, time_s, frequency_thz)[..., None] * (passed - beside)
        field = self._behind_grid(field, "analyzer", time_s, frequency_thz)
        if (antenna_deg := self._settings.detector_axis_deg) is None:
            seen = rotation(self._grid_deg("analyzer", time_s))[:, None, :, 0]
        else:
            seen = rotation(antenna_deg + self._error_deg["antenna"])[:, 0]
        drift = np.sin(2 * np.pi * (time_s - self._started_s) / _DRIFT_PERIOD_S + self._drift_rad)
        delay_ps = _PULSE_AFTER_PS + self._drift_ps * drift
        delay_ps += bench.rng.normal(0, self._jitter_ps * scale)
        emitted = np.exp(2j * np.pi * np.outer(delay_ps, frequency_thz))
        emitted *= np.sqrt(bench.source_power(time_s))[:, None]
        pulse = -1j * _NA_PER_THZ * frequency_thz / np.cosh(frequency_thz / _WIDTH_THZ)
        pulse *= np.interp(frequency_thz, _DRIFTING_THZ, self._drift.power(time_s).mean(0) ** 0.5)
        spectrum = pulse * np.mean(emitted * np.sum(seen * field, axis=-1), axis=0)
        # Here a delay is e^{+iφ}, and for the transform it is e^{-iφ}.
        trace = irfft(np.append(0, spectrum.conj()))[:count]
        return np.asarray(trace + bench.rng.normal(0, self._noise_na * scale, count))

    def _pose(self, time_s: Floats, truth: Simulation) -> Pose:
        """The pose in the middle of an average. Any other part than the sample has none."""
        middle_s = time_s[[len(time_s) // 2]]
        incidence_deg, reflection = self.bench.geometry(middle_s)
        if self.bench.part != "sample" or not (reflection or incidence_deg or truth.stage_tilt):
            return Pose()
        angle_deg = self.bench.position("rotation", middle_s)
        return Pose(np.asarray(incidence_deg).item(), angle_deg.item(), reflection)

    def _mounted(self, truth: Simulation, pose: Pose, count: int) -> tuple[Floats, Complexes]:
        """The frequencies of a transform, and the Jones matrices of what is in the holder."""
        key = (name := self.bench.part), truth, pose, count
        if self._computed is None or self._computed[0] != key:
            leak_field = self.bench.flaws.leak_field
            part = (
                LayeredSample(truth, pose)
                if name == "sample"
                else holder_part(name, truth, leak_field)
            )
            echoes = math.ceil(_ROUND_TRIPS * 2 * part.path_mm / C_MM_THZ / STEP_PS)
            frequency_thz = rfftfreq(2 * next_fast_len(count + echoes // 2), STEP_PS)[1:]
            self._computed = key, frequency_thz, part.jones(frequency_thz)
        return self._computed[1:]

    def _covered(self, truth: Simulation, time_s: Floats, frequency_thz: Floats) -> Floats:
        """The share of the beam that passes what is mounted, as (times, frequencies)."""
        if self.bench.part != "sample":
            return np.ones((1, 1))
        angle_deg, *stage_mm = (self.bench.position(r, time_s) for r in ("rotation", "x", "y"))
        u_mm, v_mm = np.vecmat(np.transpose(stage_mm) - truth.centre_mm, rotation(angle_deg)).T
        across_u, across_v = (
            beam_overlap(mm, truth.size_mm, frequency_thz)[0] for mm in (u_mm, v_mm)
        )
        return across_u * across_v * (1 - truth.size("bypass_share"))

    def _grid_deg(self, role: str, time_s: Floats) -> Floats:
        """A grid with one angle may have no stage."""
        stated_deg = self._settings.angles_deg[role]
        angle_deg = stated_deg if len(stated_deg) == 1 else self.bench.position(role, time_s)
        return np.asarray(np.add(angle_deg, self._error_deg[role]))

    def _behind_grid(
        self, field: Complexes, role: str, time_s: Floats, frequency_thz: Floats
    ) -> Complexes:
        turned = rotation(self._grid_deg(role, time_s))[:, None]
        # Wires are inductive, so they leak in quadrature, and in proportion to frequency.
        leak = -1j * self.bench.flaws.leak_field * frequency_thz
        passed = np.column_stack([np.ones_like(leak), leak])
        return np.asarray(np.matvec(turned, passed * np.matvec(turned.mT, field)))
