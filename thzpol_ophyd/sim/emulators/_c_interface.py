"""AqMD3's C prototypes, written apart from the driver's so that a slip in either shows."""

from ctypes import (
    CFUNCTYPE,
    POINTER,
    c_char,
    c_char_p,
    c_double,
    c_int16,
    c_int32,
    c_int64,
    c_uint16,
    c_uint32,
)
from typing import Any

_TYPES: dict[str, Any] = {
    "b": c_uint16,
    "char": c_char,
    "f64": c_double,
    "i16": c_int16,
    "i32": c_int32,
    "i64": c_int64,
    "s": c_char_p,
    "u32": c_uint32,
}
_SCALARS = {"Int32": "i32", "Int64": "i64", "Real64": "f64", "Boolean": "b"}

_SIGNATURES = {
    "InitWithOptions": "s b b s u32*",
    "close": "u32",
    "ApplySetup": "u32",
    "SelfCalibrate": "u32",
    "InitiateAcquisition": "u32",
    "Abort": "u32",
    **{f"SetAttributeVi{name}": f"u32 s u32 {kind}" for name, kind in _SCALARS.items()},
    **{f"GetAttributeVi{name}": f"u32 s u32 {kind}*" for name, kind in _SCALARS.items()},
    "SetAttributeViString": "u32 s u32 s",
    "GetAttributeViString": "u32 s u32 i32 char*",
    "ConfigureChannel": "u32 s f64 f64 i32 b",
    "ConfigureAcquisition": "u32 i64 i64 f64",
    "ConfigureEdgeTriggerSource": "u32 s f64 i32",
    "WaitForAcquisitionComplete": "u32 i32",
    "QueryMinWaveformMemory": "u32 i32 i64 i64 i64 i64*",
    "FetchMultiRecordWaveformInt16": (
        "u32 s i64 i64 i64 i64 i64 i16* i64* i64* i64* f64* f64* f64* f64* f64* f64*"
    ),
    "GetError": "u32 i32* i32 char*",
}

PROTOTYPES = {
    name: CFUNCTYPE(
        c_int32, *(POINTER(_TYPES[t[:-1]]) if "*" in t else _TYPES[t] for t in signature.split())
    )
    for name, signature in _SIGNATURES.items()
}

ERRORS = {
    "ACQUISITION_RUNNING": 0xBFFA4003,
    "ADC_OVERRANGE": 0xBFFA400D,
    "CALIBRATION_REQUIRED": 0xBFFA4009,
    "INSTRUMENT_IDLE": 0xBFFA4004,
    "INVALID_ATTRIBUTE": 0xBFFA000C,
    "INVALID_SESSION_HANDLE": 0xBFFA1190,
    "INVALID_VALUE": 0xBFFA0010,
    "IO_TIMEOUT": 0xBFFA4215,
    "MAX_TIME_EXCEEDED": 0xBFFA2002,
    "NO_DATA_AVAILABLE": 0xBFFA4002,
    "NOT_SUPPORTED_IN_CURRENT_STATE": 0xBFFA4007,
    "RESOURCE_UNKNOWN": 0xBFFA0060,
    "TYPES_DO_NOT_MATCH": 0xBFFA0015,
    "UNKNOWN_CHANNEL_NAME": 0xBFFA0020,
}

# Name and type, by id.
ATTRIBUTES = {
    1050005: ("simulate", "Boolean"),
    1050510: ("firmware", "String"),
    1050512: ("model", "String"),
    1150008: ("serial", "String"),
    1150011: ("mode", "Int32"),
    1150067: ("calibration_required", "Boolean"),
    1150115: ("error_on_overrange", "Boolean"),
    1250001: ("trigger_source", "String"),
    1250005: ("idle", "Int32"),
    1250010: ("max_samples", "Int64"),
    1250012: ("acquired", "Int64"),
    1250013: ("count", "Int64"),
    1250014: ("length", "Int64"),
    1250015: ("rate_hz", "Real64"),
    1250017: ("delay_s", "Real64"),
    1250026: ("range_v", "Real64"),
}
