"""The effective passbands as a family of shapes, whose parameters standards and samples can fix.

An effective passband is the filter times the source times the detector. The family runs from the
stated Gaussian, or measured curve, to a resonant filter with long tails under a broad spectrum.

Calibrations store these parameters by name, so the meaning of one must never change.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from ..._util.labels import places_of
from ...errors import InputError
from ...optics import C_MM_THZ, AnalyzerStates, Curve, Passband
from ...optics.models import Parameter, Values
from ..objective import JointPrior
from ._stored_calibration import MeasuredPassbands

# Where a source and its detector have any signal, as factors of the lowest and the highest band.
_REACH = (0.15, 3.5)
# Nodes in one fringe of the first echo, and within a band's full width.
_NODES_PER_FRINGE = 5.0
_NODES_PER_WIDTH = 5.0
_MAX_NODES = _FINE_STEPS = 4000
# A band of no width starts from this one when its width is freed.
_LEAST_FREED_BANDWIDTH = 0.05
# A measured curve has the frequency scale of a spectrometer, which is better than a data sheet's.
_CURVE_CENTRE_SD = 0.003
_CURVE_STRETCH_SD = 0.05
# Small departures from a shape are Gaussians in ln(f / centre), at these places and of this width.
_LOBES_AT = (-0.5, -0.3, -0.15, 0.15, 0.3, 0.5, 0.7)
_LOBE_WIDTH = 0.08
_LOBE_SD = 0.003
LOBES = tuple(f"lobe_{i}" for i in range(len(_LOBES_AT)))
_SKEW_SD = 0.3
# A resonance is lopsided if some of the field passes its plate directly. This is 1% in power.
ASYMMETRY_SD = 0.1
# The spectrum of source and detector is the exponential of a cubic in ln(f / the bands' middle). A
# photoconductive pair peaks near or below the bands, and falls on both sides.
_SPECTRUM_TERMS = ("spectrum_slope", "spectrum_curvature", "spectrum_cubic")
_SPECTRUM = (-1.0, -1.2, -0.15)
_SPECTRUM_SD = (0.7, 0.5, 0.15)
_SPECTRUM_BOUNDS = ((-10.0, 10.0), (-6.0, 0.3), (-1.0, 0.3))
# Those priors are narrower if the bands' spectra were measured, and wider for filters' own curves.
_MEASURED_SPECTRA_SHARE = 0.3
_CURVE_SPECTRUM_FACTOR = 1.5
# Each of water's lines is a dip, whose depth is a parameter. These are its centre and half width,
# which for the two strong lines includes their saturation in about a metre of air.
WATER_LINES = {
    "water_380": (0.380, 0.003),
    "water_448": (0.448, 0.003),
    "water_557": (0.557, 0.006),
    "water_752": (0.752, 0.006),
}
# Nodes that resolve the fringes of this optical path also resolve those lines.
_WATER_PATH_MM = 3.4
# Fine structure such as water's lines, as the depth of a ripple at the sample's own fringe spacing.
_RIPPLE_SD = 0.006
_MEASURED_RIPPLE_SD = 0.002

_SHAPE = "passband_shape"


class PassbandModel:
    """Frequencies and weights over each band, for any values of the passbands' parameters.

    The nodes are (bands, nodes), and resolve the fringes of `optical_path_mm`. `measured` passbands
    replace the priors of the stated ones. With `as_stated`, the shapes are fixed, and only the few
    nodes that they need are used. `echo_path_mm` is the path of the sample's strongest echo, at
    which a ripple is allowed for.
    """

    def __init__(
        self,
        states: AnalyzerStates,
        optical_path_mm: float,
        measured: MeasuredPassbands | None = None,
        *,
        as_stated: bool = False,
        echo_path_mm: float = 0.0,
    ) -> None:
        # Measured parameters count against all the bands of their calibration.
        whole = measured.states if measured else states
        self._range_thz = np.array([min(whole.frequencies_thz), max(whole.frequencies_thz)])
        chosen = places_of(states.frequencies_thz, whole.frequencies_thz) or []
        self.states = whole.selected(chosen) if measured else states
        self._bands = self.states.passbands
        self._stated_width = np.array([stated_bandwidth(band) for band in self._bands])
        self._has_echo = echo_path_mm > 0
        self._ripple_sd = _MEASURED_RIPPLE_SD if measured else _RIPPLE_SD
        self.is_fixed = as_stated and measured is None
        self.parameters = [] if self.is_fixed else list(self._stated_parameters())
        self.joint_prior: JointPrior | None = None
        if measured:
            self._take_priors_from(measured, chosen)
            if set(WATER_LINES) & set(measured.values):
                optical_path_mm = max(optical_path_mm, _WATER_PATH_MM)

        nodes_of = Passband.nodes if self.is_fixed else self._wide_nodes
        nodes = [nodes_of(band, optical_path_mm) for band in self._bands]
        self._counts = [len(frequency_thz) for frequency_thz, _ in nodes]
        # A band with fewer nodes than another is filled up with nodes of no weight.
        centre_thz = np.array([[band.centre_thz] for band in self._bands])
        self._node_thz = np.repeat(centre_thz, max(self._counts), axis=1)
        self._quadrature = np.zeros(self._node_thz.shape)
        for row, (frequency_thz, width) in enumerate(nodes):
            self._node_thz[row, : len(width)] = frequency_thz
            self._quadrature[row, : len(width)] = width
        self.band_of_node = np.indices(self._node_thz.shape)[0]
        self._ratio = self._node_thz / centre_thz
        self._fringes = np.exp(4j * np.pi * self._node_thz * echo_path_mm / C_MM_THZ)

    @cached_property
    def _lobes(self) -> Floats:
        from_lobes = (np.log(self._ratio) - np.reshape(_LOBES_AT, (-1, 1, 1))) / _LOBE_WIDTH
        return _normalized(np.exp(-(from_lobes**2) / 2) * self._quadrature)

    def _wide_nodes(self, band: Passband, optical_path_mm: float) -> tuple[Floats, Floats]:
        """Nodes over all the source's spectrum, and denser in the band, with the width of each."""
        width_thz = stated_bandwidth(band) * band.centre_thz
        if not width_thz:
            return np.array([band.centre_thz]), np.ones(1)
        low, high = _REACH * self._range_thz
        per_thz = _NODES_PER_FRINGE * 2 * optical_path_mm / C_MM_THZ
        per_thz = min(per_thz, _MAX_NODES / (high - low))
        # The nodes are even in a smooth function of frequency. That keeps the trapezoid rule as
        # accurate as it is on an even grid.
        first, last = np.arcsinh((np.array([low, high]) - band.centre_thz) / width_thz)
        stretched = np.linspace(first, last, _FINE_STEPS)
        fine_thz = band.centre_thz + width_thz * np.sinh(stretched)
        count = per_thz * fine_thz + _NODES_PER_WIDTH * stretched
        node_thz = np.interp(np.arange(count[0], count[-1]), count, fine_thz)
        return node_thz, 1 / (
            per_thz + _NODES_PER_WIDTH / np.hypot(node_thz - band.centre_thz, width_thz)
        )

    def _stated_parameters(self) -> Iterator[Parameter]:
        states = self.states
        are_curves = all(band.curve for band in self._bands)
        centre_sd = min(states.centre_sd, _CURVE_CENTRE_SD) if are_curves else states.centre_sd
        yield Parameter("centre_shift", 0.0, "", (-0.3, 0.3), centre_sd, True, "band_centres", 0.05)
        if not self._stated_width.any():
            return
        width_sd = states.bandwidth_sd
        if are_curves:
            width_sd = min(width_sd, _CURVE_STRETCH_SD * self._stated_width.mean())
        narrowest = self._stated_width[self._stated_width > 0].min()
        yield Parameter(
            "bandwidth",
            tuple(self._stated_width),
            "",
            (narrowest / 4, 1.0),
            min(width_sd, narrowest / 2),
            per_band=True,
            group="bandwidth",
            free_sd=0.1,
        )
        # Whoever states the width exactly is taken to know the shape too.
        uncertain = float(states.bandwidth_sd > 0)
        shapes = self._shape_parameters(are_curves, uncertain)
        yield from (replace(each, group=_SHAPE, free_sd=3 * (each.sd or 0.0)) for each in shapes)
        for name in ("ripple_cos", "ripple_sin"):
            sd = self._ripple_sd * uncertain * self._has_echo
            yield Parameter(name, sd=sd, per_band=True, group=_SHAPE, free_sd=3 * sd)

    def _shape_parameters(self, are_curves: bool, uncertain: float) -> Iterator[Parameter]:
        of_gaussian = uncertain * (not are_curves)
        yield Parameter("tail_share", 0.5 * of_gaussian, bounds=(0, 1), sd=0.5 * of_gaussian)
        yield Parameter("flatness", bounds=(-0.5, 6), sd=0.2 * of_gaussian)
        # A measured curve may or may not hold the source and the detector already.
        has_spectra = self.states.source is not None or self.states.detector is not None
        means = np.multiply(_SPECTRUM, not (has_spectra or are_curves))
        sds = np.multiply(_SPECTRUM_SD, uncertain * (_MEASURED_SPECTRA_SHARE if has_spectra else 1))
        sds *= _CURVE_SPECTRUM_FACTOR if are_curves else 1
        for name, mean, sd, bounds in zip(
            _SPECTRUM_TERMS, means, sds, _SPECTRUM_BOUNDS, strict=True
        ):
            yield Parameter(name, float(mean), bounds=bounds, sd=float(sd))
        yield Parameter("skew", sd=_SKEW_SD * uncertain, per_band=True)
        for name in LOBES:
            yield Parameter(name, bounds=(-0.02, 1), sd=_LOBE_SD * uncertain)
        # Only standards can show these, so they stay fixed without them.
        yield Parameter("asymmetry", bounds=(-1, 1), sd=0.0)
        yield Parameter("stop_band_leak", bounds=(0, 0.5), sd=0.0)
        yield Parameter("side_lobe_height", bounds=(0, 1), sd=0.0)
        yield Parameter("side_lobe_ratio", 1.5, bounds=(0.4, 3), sd=0.0)
        for name in WATER_LINES:
            yield Parameter(name, bounds=(0, 1.2), sd=0.0)

    def _take_priors_from(self, measured: MeasuredPassbands, bands: list[int]) -> None:
        own = {each.name: each for each in self.parameters}
        if unknown := measured.values.keys() - own.keys():
            raise InputError(f"the calibration's passbands have no parameter {min(unknown)!r}")
        places, first = [], 0
        for name, values in measured.values.items():
            kept = bands if own[name].per_band else [0]
            places += [first + each for each in kept]
            first += len(values)
            # The joint prior replaces each one's own, whose width then only says that it varies.
            own[name] = replace(
                own[name], value=tuple(values[i] for i in kept), sd=own[name].sd or 1.0
            )
        self.parameters = list(own.values())
        covariance = np.array(measured.covariance)[np.ix_(places, places)]
        self.joint_prior = JointPrior(tuple(measured.values), covariance)

    @property
    def stated_values(self) -> Values:
        """The values at which the passbands are the stated ones, or those that standards gave."""
        values = {each.name: each.value for each in self.parameters}
        return values if self.joint_prior else values | {"tail_share": 0.0}

    def at_nodes(self, per_band: Floats) -> Floats:
        """Values (..., bands) with a last axis that broadcasts over each band's nodes."""
        return np.asarray(per_band)[..., None]

    def frequencies_thz(self, values: Values) -> Floats:
        """(..., bands, nodes). They move with the bands' centres."""
        if "centre_shift" not in values:
            return self._node_thz
        return np.asarray(self._node_thz * (1 + self.at_nodes(values["centre_shift"])))

    def weights(self, values: Values, detuning: float = 0.0) -> Floats:
        """(..., bands, nodes), which sum to 1 over each band. The values are (..., bands).

        The filters alone are moved by the share `detuning` of their centres.
        """
        if "bandwidth" not in values:
            return self._quadrature
        at = {each.name: self.at_nodes(values[each.name]) for each in self.parameters}
        frequency_thz, power = self.frequencies_thz(values), 2 + at["flatness"]
        ratio = self._ratio / (1 + detuning)

        spectra = self._quadrature * np.exp(at["skew"] * np.tanh(np.log(ratio)))
        for spectrum in self._bands[0].spectra:
            spectra = spectra * spectrum.at(frequency_thz)
        for name, (line_thz, half_width_thz) in WATER_LINES.items():
            if at[name].any():
                dip = at[name] / (1 + ((frequency_thz - line_thz) / half_width_thz) ** 2)
                spectra = spectra * (1 - dip)
        log_thz = np.log(frequency_thz / np.sqrt(self._range_thz.prod()))
        slope, curvature, cubic = (at[name] for name in _SPECTRUM_TERMS)
        broad = np.exp((slope + (curvature + cubic * log_thz) * log_thz) * log_thz)

        def resonance(place: Floats | float) -> Floats:
            """Fano's line shape, which without asymmetry is a Lorentzian."""
            detuning = (ratio / place - place / ratio) / at["bandwidth"]
            lopsided = (1 + at["asymmetry"] * detuning) ** 2
            return np.asarray(lopsided / (1 + np.abs(detuning) ** power))

        peak = _normalized(spectra * self._stated_peak(ratio, at["bandwidth"], power, broad))
        resonances = resonance(1.0) + at["stop_band_leak"]
        if at["side_lobe_height"].any():
            resonances = resonances + at["side_lobe_height"] * resonance(at["side_lobe_ratio"])
        tails = _normalized(spectra * broad * resonances)
        # All bands share the lobes, so the first band's value stands for them.
        of_first_band = (np.atleast_1d(values[name])[..., 0] for name in LOBES)
        shares = np.stack(np.broadcast_arrays(*of_first_band), axis=-1)
        weights = peak + at["tail_share"] * (tails - peak) + np.tensordot(shares, self._lobes, 1)
        ripple = 1 + at["ripple_cos"] * self._fringes.real + at["ripple_sin"] * self._fringes.imag
        return _normalized(weights * ripple)

    def _stated_peak(
        self, ratio: Floats, bandwidth: Floats, power: Floats, broad: Floats
    ) -> Floats:
        """The Gaussian, or the measured curve at that width, under the `broad` spectrum."""
        half_widths = 2 * (ratio - 1) / bandwidth
        peak = np.exp2(-(np.abs(half_widths) ** power))
        if curves := [(row, band) for row, band in enumerate(self._bands) if band.curve]:
            peak = peak + 0 * broad
        for row, band in curves:
            assert band.curve is not None
            stretched = 1 + half_widths[..., row, :] * self._stated_width[row] / 2
            peak[..., row, :] = band.curve.at(band.centre_thz * stretched) * broad[..., row, :]
        return np.asarray(peak)

    def average(self, weights: Floats, at_nodes: Floats) -> Floats:
        """The band averages (..., bands, n) of values (..., bands, nodes, n)."""
        return np.asarray(np.vecmat(weights, at_nodes))

    def centroids_thz(self, values: Values) -> Floats:
        """The mean frequency of each band, as (..., bands)."""
        return np.asarray(np.vecdot(self.weights(values), self.frequencies_thz(values)))

    def profiles(self, values: Values) -> list[tuple[Floats, Floats]]:
        """For each band, as (..., nodes): its frequencies, and its weight per THz."""
        frequency_thz, weights = self.frequencies_thz(values), self.weights(values)
        return [
            (
                frequency_thz[..., row, :count],
                weights[..., row, :count] / self._quadrature[row, :count],
            )
            for row, count in enumerate(self._counts)
        ]


def _normalized(weights: Floats) -> Floats:
    totals = weights.sum(axis=-1, keepdims=True)
    return np.asarray(weights * (1 / np.where(totals > 0, totals, 1.0)))


def stated_bandwidth(band: Passband) -> float:
    """The full width at half maximum as a share of the centre, of the Gaussian or of the curve."""
    return _curve_width_thz(band.curve) / band.centre_thz if band.curve else band.bandwidth


def with_bandwidth(states: AnalyzerStates, bandwidth: float) -> AnalyzerStates:
    """The states with Gaussian passbands of that width."""
    bands = [{**band.model_dump(), "bandwidth": bandwidth, "curve": None} for band in states.bands]
    return AnalyzerStates.parse({**states.model_dump(), "bands": bands}, "the fit")


def with_some_width(states: AnalyzerStates) -> AnalyzerStates:
    """The states with a width in every band, so that a fit can vary it."""
    bands = [
        band.model_copy(update={"bandwidth": max(band.bandwidth, _LEAST_FREED_BANDWIDTH)})
        for band in states.bands
    ]
    return states.model_copy(update={"bands": tuple(bands)})


def _curve_width_thz(curve: Curve) -> float:
    frequency_thz = np.linspace(curve.frequency_thz[0], curve.frequency_thz[-1], 20_001)
    return full_width_thz(frequency_thz, curve.at(frequency_thz))


def full_width_thz(frequency_thz: Floats, response: Floats) -> float:
    """The total length of the frequencies at which the response is above half of its peak."""
    excess = response - response.max() / 2
    low, high = np.minimum(excess[:-1], excess[1:]), np.maximum(excess[:-1], excess[1:])
    share_above = np.clip(high / np.maximum(high - low, 1e-300), 0, 1)
    return float(share_above @ np.diff(frequency_thz))
