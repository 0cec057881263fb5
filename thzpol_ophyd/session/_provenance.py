"""What every start document says about the instrument that made the run."""

import difflib
import getpass
import logging
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from .. import keys
from .._util.plain import with_codes
from ..catalog import clean_metadata
from ..devices import HolderDevice, StageDevice
from ..errors import InputError, Notice
from ..optics import Geometry, Sample
from ._calibrations import Calibrations
from ._instrument import Instrument
from ._outcome import CALIBRATING_PLANS

if TYPE_CHECKING:
    from bluesky import RunEngine

    from ..analysis import Calibration

_LOG = logging.getLogger(__name__)

_SECRET = re.compile(r"(^|_)(key|apikey|password|secret|token)s?($|_)", re.IGNORECASE)
# The switches only. The simulated sample is the truth, which no analysis may see.
_BENCH_SWITCHES = {"seed", "flaws_seed", "noise", "flaws", "ideal", "real_bench", "rough"}
# The keys by which users name a sample, such as `sample_name`, `Sample` or `specimenID`.
_NAMES_SAMPLE = re.compile(r"(sample|specimen)[ _-]?(name|id|label)?", re.IGNORECASE)
_SAMPLE_NUMBERS = [key for key in Sample.model_fields if key != "name"]
# How alike a user's key and one of ours must be, from 0 to 1, to be taken for a slip.
_SLIP_LIKENESS = 0.8
_NO_CALIBRATION = Notice(
    "no_calibration",
    "The run has no calibration, so ideal analyzers are assumed. Make one with "
    "`calibration_scan` or `thzpol calibrate`.",
)
_IN_LINE = Notice(
    "calibrated_in_line",
    "A calibration is recorded as straight through. It holds only if the arms are in line, and "
    "what is in the holder stands square to the beam.",
)

Document = dict[str, Any]


class Provenance:
    """The record of one instrument in each start document, under `thzpol`.

    With `owns_start`, the same facts also stand at the top level, and the user's metadata
    `sample` and `calibration` always mean ours. Otherwise they may be the host's own.

    It also gives the polarimeter the calibration of the run in progress. Subscribe it for that.
    """

    def __init__(
        self,
        instrument: Instrument,
        calibrations: Calibrations | None,
        *,
        owns_start: bool,
        is_analysed: bool,
    ) -> None:
        self.name = instrument.name
        self.owns_start = owns_start
        self.origin = instrument.origin()
        # The rotation stage's position for the image that is about to open.
        self.image_angle_deg: float | None = None
        self._instrument = instrument
        self._is_analysed = is_analysed
        self._calibrations = calibrations
        self._devices = {name: instrument.device(name) for name in instrument.names}
        self._readout = getattr(self._devices.get("polarimeter"), "readout", None)
        is_real = not self.origin["simulated"]
        # Stored calibrations are found by this id.
        self.real_states_id: str = self._readout.states.id if self._readout and is_real else ""
        self._roles = {role: device.name for role, device in instrument.roles.items()}
        self._units = {
            device.name: str(unit)
            for name, device in self._devices.items()
            if (unit := getattr(device, "egu", None)) and name not in self._roles
        }
        self._other_names = {
            name: self._devices[name].name
            for name in instrument.foreign_names
            if name not in self._roles and name != self._devices[name].name
        }
        if self._readout is not None:
            self._readout.simulated = self.origin["simulated"]
            self._readout.bench = self.origin["bench"]
            self._readout.roles = self._roles
        self._configuration = self._describe_configuration()
        self._configured: Calibration | None = None
        self._of_open_runs: dict[str, Calibration | None] = {}
        self._geometries: dict[str, Document] = {}

    def __call__(self, name: str, document: Document) -> None:
        """When a run ends, go back to the calibration of the run around it, or the configured."""
        if self._readout is not None and name == "start":
            self._of_open_runs[document["uid"]] = self._readout.calibration
        elif self._readout is not None and name == "stop":
            self._of_open_runs.pop(document["run_start"], None)
            self._use_calibration_between_runs()
        if name == "start":
            entry = keys.attached_entries(document).get(self.name, {})
            self._geometries[document["uid"]] = entry.get("geometry", {})
        elif name == "stop":
            self._geometries.pop(document["run_start"], None)
        if name in ("start", "stop"):
            self._instrument.tell_the_bench([{}, *self._geometries.values()][-1])

    def calibration(self) -> "Calibration | None":
        """The one that the next run will use. Raises if it is not for this instrument."""
        if self._calibrations is not None:
            found = self._calibrations.configured()
            self._calibrations.warnings(found)
            self._configured = found
            self._use_calibration_between_runs()
        return self._configured

    def uses_instrument(self, md: Mapping[str, Any]) -> bool:
        """False for a run of the host's that lists its detectors, and none of this instrument."""
        detectors = md.get("detectors")
        if self.owns_start or not isinstance(detectors, list | tuple):
            return True
        foreign = self._instrument.foreign_names
        return any(d.name in detectors for n, d in self._devices.items() if n not in foreign)

    def is_image(self, md: Mapping[str, Any]) -> bool:
        """Whether a run scans x and y at an angle that it does not state itself."""
        roles = {role for role, name in self._roles.items() if name in (md.get("motors") or ())}
        return "angle_deg" not in md and roles == {"x", "y"}

    def sample(self, md: Mapping[str, Any], host_md: Mapping[str, Any]) -> tuple[Any, list[str]]:
        """The sample of a run with this metadata, and warnings. `host_md` is `RE.md`."""
        given = md.get("sample")
        slips = _sample_slips(given)
        has_numbers = isinstance(given, Mapping) and (slips or set(given) & {*_SAMPLE_NUMBERS})
        is_for_this_run = isinstance(given, Mapping) and given != host_md.get("sample")
        if "sample" in md and (self.owns_start or has_numbers or is_for_this_run):
            return clean_metadata({"sample": given})["sample"], slips
        configured = self._configured_sample()
        names = {
            key: value.get("name", value) if isinstance(value, Mapping) else value
            for key, value in md.items()
            if _NAMES_SAMPLE.fullmatch(str(key))
        }
        return configured, [
            Notice(
                "sample_named_otherwise",
                f"The metadata {key!r} call the sample {name!r}, but it is listed and fitted as "
                f"the configured {configured.get('name', '')!r}. If that is wrong, give `sample` "
                "as a dictionary with name, thickness_mm and n_ordinary.",
            )
            for key, name in names.items()
            if name is not None and str(name) not in ("", "{}", configured.get("name"))
        ]

    def geometry(self, md: Mapping[str, Any]) -> Document:
        """The geometry of a run with this metadata. It has no angle if a stage gives that."""
        if md.get("plan_name") in CALIBRATING_PLANS:
            return Geometry().model_dump()
        given = md["geometry"] if _is_geometry(md.get("geometry")) else {}
        configured = self._instrument.config.geometry.model_dump()
        geometry = Geometry.parse({**configured, **given}, "the metadata's geometry").model_dump()
        stage = self._roles.get("incidence")
        if stage and ("incidence_deg" not in given or stage in (md.get("motors") or ())):
            del geometry["incidence_deg"]
        return geometry

    def describe_run(
        self, md: Mapping[str, Any], host_md: Mapping[str, Any]
    ) -> tuple[Document, Document]:
        """The entry under `thzpol`, and the top-level keys, of a run that is about to open."""
        entry: Document = {
            "sample": self._configured_sample(),
            "roles": self._roles,
            "units": self._units,
            "names": self._other_names,
            "simulated": self.origin["simulated"],
            "bench": self.origin["bench"],
            **with_codes({"setup_warnings": []}),
            "configuration": self.configuration(),
        }
        angle_deg, self.image_angle_deg = self.image_angle_deg, None
        if not self.uses_instrument(md):
            return entry, {}
        sample, warnings = self.sample(md, host_md)
        calibration, calibration_warnings = self._use_calibration(md)
        warnings = [*calibration_warnings, *warnings, *self._setup_warnings(md)]
        for warning in warnings:
            _LOG.warning("%s", warning)
        angle = {} if angle_deg is None else {"angle_deg": round(angle_deg, 6)}
        warned = with_codes({"setup_warnings": warnings})
        entry |= {"sample": sample, "geometry": self.geometry(md), **warned, **angle}
        if isinstance(md.get("angle_deg"), int | float):
            entry["angle_deg"] = float(md["angle_deg"])
        if not self.owns_start:
            return entry, {}
        defaults = {"operator": _login(), **angle}
        return entry, {
            **{key: value for key, value in defaults.items() if key not in md},
            **self.origin,
            "sample": sample,
            "configuration": entry["configuration"],
            "calibration": calibration.model_dump(mode="json") if calibration else {},
            **warned,
        }

    def configuration(self) -> Document:
        """The configuration, with each stage's zero, sign and limits as they are now."""
        devices = dict(self._configuration["devices"])
        for name, stage in self._own_stages().items():
            limits = list(stage.soft_limits) if stage.soft_limits else None
            frame = {"zero": stage.zero.get(), "sign": stage.sign.get(), "limits": limits}
            devices[name] = {**devices.get(name, {}), **frame}
        return {**self._configuration, "devices": devices}

    def _use_calibration_between_runs(self) -> None:
        if self._readout is not None:
            self._readout.calibration = [self._configured, *self._of_open_runs.values()][-1]

    def _use_calibration(self, md: Mapping[str, Any]) -> tuple["Calibration | None", list[str]]:
        if self._calibrations is None or self._readout is None:
            return None, []
        is_given = "calibration" in md and (self.owns_start or is_calibration(md["calibration"]))
        found = self._calibrations.named(md["calibration"]) if is_given else self.calibration()
        warnings = self._calibrations.warnings(found)
        self._readout.calibration = found
        is_missing = self._readout.takes_calibration and not (found or is_given)
        if is_missing and self.name in md.get("detectors", [self.name]):
            if self._is_analysed and md.get("plan_name") == "standards_scan":
                raise InputError(
                    "standards add to a calibration, so calibrate with a polarizer first, or only "
                    'record them, with md={"calibration": {}}'
                )
            warnings.append(_NO_CALIBRATION)
        return found, warnings

    def _setup_warnings(self, md: Mapping[str, Any]) -> list[str]:
        warnings = list(filter(None, [self._instrument.mixture_warning()]))
        holder = self._devices.get("holder")
        if "sample" not in md and isinstance(holder, HolderDevice):
            part = {"polarizer": "the polarizer", "nothing": "nothing"}.get(holder.part.get())
            if part:
                warnings.append(
                    Notice(
                        "sample_not_mounted",
                        f"The holder has {part} in the beam, not the sample. Mount it.",
                    )
                )
        if self.origin["simulated"] and self._readout is not None:
            warnings += [
                Notice(
                    "motor_without_role",
                    f"The simulated sample does not move with {motor}. Give that motor its role, "
                    "as in "
                    f'`devices={{"{role}": {motor}}}`.',
                )
                for role, motor in self._motors_without_a_role(md).items()
            ]
        is_in_line = (
            self._instrument.config.geometry.is_straight_through and "incidence" not in self._roles
        )
        if md.get("plan_name") in CALIBRATING_PLANS and not (is_in_line or self.origin["bench"]):
            warnings.append(_IN_LINE)
        if self.owns_start:
            warnings += [
                Notice(
                    "sample_key_unused",
                    f"The metadata key {key!r} is not used by fits. If you mean the sample's "
                    f"{meant}, give it inside `sample`, or in the configuration's [sample].",
                )
                for key in md
                if (meant := _nearest_sample_key(key))
            ]
        return warnings + [
            Notice(
                "not_homed",
                f"The stage {stage.name} is not homed, so the position recorded for it may be "
                f"wrong. Home it with `thzpol home {name}`.",
            )
            for name, stage in self._own_stages().items()
            if not stage.homed.get()
        ]

    def _motors_without_a_role(self, md: Mapping[str, Any]) -> dict[str, str]:
        """The motors that one of our plans takes for a stage, although they were not given."""
        stated = md["axes"] if isinstance(md.get("axes"), Mapping) else {}
        known = [device.name for device in self._devices.values()]
        motors = {role: stated.get(axis) for role, axis in keys.STAGE_AXES.items()}
        return {role: motor for role, motor in motors.items() if motor and motor not in known}

    def _own_stages(self) -> dict[str, StageDevice]:
        return {name: d for name, d in self._devices.items() if isinstance(d, StageDevice)}

    def _configured_sample(self) -> Document:
        return self._instrument.config.sample.model_dump(mode="json", exclude_unset=True)

    def _describe_configuration(self) -> Document:
        instrument, config = self._instrument, self._instrument.config
        left_out = {"catalog", "simulation", "callbacks", "ophyd_devices"}
        described = config.model_dump(mode="json", exclude=left_out)
        described["sample"] = self._configured_sample()
        described["callbacks"] = [name for name, on in config.callbacks.items() if on is not False]
        if config.calibration.file:
            described["calibration"]["file"] = config.calibration.file.name
        if self.origin["simulated"]:
            described["simulation"] = config.simulation.model_dump(include=_BENCH_SWITCHES)
        for name in (name for name in instrument.names if name != "polarimeter"):
            found = {"driver": instrument.driver_name(name), "identity": instrument.identity(name)}
            table = {} if name in instrument.foreign_names else described["devices"][name]
            described["devices"][name] = {**table, **found}
        cleaned: Document = clean_metadata({"configuration": _without_secrets(described)})
        return dict(cleaned["configuration"])


class StartDocuments:
    """The RunEngine's `md_normalizer`, around the host's own, for all attached instruments."""

    # The one in use by each RunEngine that has an instrument attached.
    _in_use: ClassVar[dict["RunEngine", "StartDocuments"]] = {}

    def __init__(self, engine: "RunEngine") -> None:
        self._engine = engine
        self._hosts_own = engine.md_normalizer
        self.attached: list[Provenance] = []

    @classmethod
    def of(cls, engine: "RunEngine") -> "StartDocuments":
        """The RunEngine's own, which goes around any normalizer that the host has set since."""
        found = cls._in_use.get(engine)
        if found is None:
            return cls(engine)
        if engine.md_normalizer is not found:
            # The host's may call the old one, which does nothing once it has no instrument.
            old, found = found, cls(engine)
            found.attached, old.attached = old.attached, []
            engine.md_normalizer = cls._in_use[engine] = found
        return found

    def require_free(self, name: str) -> None:
        if any(each.name == name for each in self.attached):
            raise InputError(
                f"a polarimeter named {name!r} is attached to this RunEngine already: close it, "
                "or give this one another name"
            )

    def add(self, provenance: Provenance) -> None:
        for other in self.attached:
            if provenance.real_states_id and other.real_states_id == provenance.real_states_id:
                _LOG.warning(
                    "The polarimeters %s and %s both have the id %r, so one may take the other's "
                    "calibration. Give each its own `id` under [wheel] or [stepped].",
                    *(other.name, provenance.name, provenance.real_states_id),
                )
        self.attached.append(provenance)
        self._engine.md_normalizer = self._in_use[self._engine] = self

    def remove(self, provenance: Provenance) -> None:
        self.attached.remove(provenance)
        if not self.attached:
            self._engine.md_normalizer = self._hosts_own
            del self._in_use[self._engine]

    def __call__(self, md: Any) -> Any:
        if not self.attached:
            return self._hosts_own(md)
        host_md, given = self._engine.md, dict(md)
        described = {each.name: each.describe_run(given, host_md) for each in self.attached}
        if is_calibration(given.get("calibration")):
            # Our plans ask for a calibration under this key, which in the start is the host's.
            del given["calibration"]
            given |= {key: host_md[key] for key in ("calibration",) if key in host_md}
        start = dict(self._hosts_own(given))
        for _, top_level in described.values():
            start |= top_level
        entries = {name: entry for name, (entry, _) in described.items()}
        return {**start, keys.START_KEY: {**keys.attached_entries(start), **entries}}


def is_calibration(value: Any) -> bool:
    """Whether metadata under `calibration` are one of our calibrations, or ask for none."""
    return isinstance(value, Mapping) and (not value or {"format", "bands"} <= set(value))


def _is_geometry(value: Any) -> bool:
    """Whether metadata under `geometry` are ours, or a slip for it, and not a diffractometer's."""
    return isinstance(value, Mapping) and any(
        difflib.get_close_matches(str(key), Geometry.model_fields, 1, _SLIP_LIKENESS)
        for key in value
    )


def _nearest_sample_key(key: Any) -> str | None:
    spelt = str(key).lower().removeprefix("sample_")
    if spelt in ("thickness", "thickness_um", "thickness_cm"):
        return "thickness_mm"
    close = difflib.get_close_matches(spelt, _SAMPLE_NUMBERS, 1, _SLIP_LIKENESS)
    # A key such as `plate` is more likely a label than a slip for the list `plates`.
    return close[0] if close and close[0] != "plates" else None


def _sample_slips(sample: Any) -> list[str]:
    return [
        Notice(
            "sample_key_unused",
            f"The sample's key {key!r} is recorded, but fits do not use it. Did you mean "
            f"{meant!r}?",
        )
        for key in (sample if isinstance(sample, Mapping) else ())
        if key not in Sample.model_fields
        and (meant := _nearest_sample_key(key))
        and meant not in sample
    ]


def _without_secrets(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {k: "(hidden)" if _SECRET.search(k) else _without_secrets(v) for k, v in value.items()}


def _login() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):
        return ""
