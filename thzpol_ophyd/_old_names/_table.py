"""Released names that the manual does not teach: by package, and then by where they are now."""

OLD_NAMES = {
    "session": {
        "._engine": "DrawingTask",
        "._kinds": "ROLES",
        "._namespace": "profile_namespace",
        "._plugins": "build_displays",
    },
    "analysis": {
        ".._util.result": "Result number_text with_sd",
        "..dataset": "build_scan scan_sample scan_wheel",
        ".calibration": "calibrate_passbands check_calibration_angles check_standards",
        ".fit": "fit_paper informative_angles lacks_thickness load_sample_model with_sample",
        ".maps": "pixel_counts",
        ".scan": "calibration_warnings scan_calibration stokes_warnings with_stokes",
    },
    "analysis.fit": {
        "..._old_names._forward": "ForwardModel forward_model",
    },
    "analysis.instrument": {
        "..._old_names._dispersion": """
            UNKNOWN_VARIATION phase_factors phase_responses phase_spreads with_dispersion_errors
            with_known_retarder
        """,
        "..._old_names._response": "Response known_response loosened",
    },
    "analysis.scan": {
        "..objective": "FALSE_ALARM",
        "..._old_names._empty_beam": "empty_beam",
    },
    "analysis.tds": {
        "._transfer": "field_transmission",
    },
    "dataset": {
        "._attributes": "as_scans scan_sample scan_states scan_wheel",
        "._axes": """
            abscissa along_one_axis as_points moving_positions scan_dims scan_positions
            scan_readings scan_unit
        """,
        "._from_documents": "run_label scan_from_documents scan_from_recordings scan_streams",
        "._recording": "Recorder Recording Stream as_float numeric_keys",
        "._series": "Group is_series is_several_runs join_scans series_variable split_scans",
    },
    "catalog": {
        ".journal": "clean_metadata",
    },
    "files": {
        "._curves": "read_curve write_curve",
        "._frames": "read_frame",
        "._records": "RecordFile read_records",
        "._samples": "read_samples",
        "._spectra": """
            MeasuredAxes MeasuredBirefringence read_axes read_birefringence read_material write_axes
            write_spectra
        """,
        "._text": "MEGABYTE read_text write_lines",
        "._toml": "read_toml",
        "._traces": "TraceChoice read_trace read_trace_pair",
        ".tables": "write_table",
    },
    "optics": {
        "._jones": """
            C_MM_THZ analyzed_intensity analyzer_jones diagonal_jones jones_stokes linear_field
            retardance_rad rotate
        """,
        "._mosaic": "SONY_LAYOUT_DEG mosaic_mean",
        "._mueller": "rotate_mueller rotator_mueller stokes_behind two_axis_mueller",
        "._published_materials": "MATERIALS",
        "._sample": "material_of",
        "._stack": "band_stokes slab_transmission stack_jones",
        "._stokes": "analyzer_matrix aolp_deg dolp polarization wrap_angle_deg",
        "._wheel": "PAPER_WHEEL as_states",
    },
    "optics.models": {
        "._depolarizer": "Depolarizer",
        "._layered_plate": "LayeredPlate",
        "._rotator": "Rotator",
        "._wire_grid": "WireGrid",
    },
    "comb": {
        "._reducer": "Reducer",
        "._turns": "Intensities Point Reduction Turn",
        ".fourier": "CombSpectrum RepRateError spectrum",
        ".sectors": "Refusal",
    },
    "config": {
        "._edit": "save_device_settings",
        "._load": "load_material load_stated_sample profile_dir",
        "._schema": "CameraConfig ChopperConfig DigitizerConfig StageConfig data_dir",
    },
    "operations": {
        "._profile": "startup_files write_profile",
        "._scans": "find_digitizer_setting image_plan run_to_end stepped_range",
        "._stages": "stage_positions",
    },
    "devices": {
        "._baseline": "Baseline",
        "._camera": "CameraDevice",
        "._from_config": "Camera Chopper Detector Digitizer Holder Polarimeter Stage",
        "._holder": "HolderDevice",
        "._stage": "StageDevice",
        ".wheel": "ChopperDevice DigitizerDevice ForeignSweep NoiseProbe RowFlyer WheelPolarimeter",
    },
    "drivers": {
        "._context": "HostClock VirtualClock bench_config",
        "._protocols": "Part",
    },
    "callbacks": {
        "._stokes": "StokesCallback",
        "._window": "LiveFigure has_screen",
    },
}
