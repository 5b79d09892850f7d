# Every stage on real recordings. It needs mitdb, nstdb, ludb, ptbdb and stdb, whole or in
# part, in the data folder: see `ecglib data list`.
version: 1
title: "ECG workbench: validation on PhysioNet’s databases"
author: ECG workbench
seed: 0

stages:
  - stage: filter_selection
    parameters:
      dataset: ludb
      noise_dataset: nstdb
      lowpass_hz: [10, 20, 27, 35]
      orders: [1, 2, 20, 60]

  - stage: detector_scoring
    parameters: {dataset: mitdb, noise: em, snrs_db: [5]}

  - stage: delineation_scoring
    # Add `filter_stage: filter_selection` to score that stage's choice too.
    parameters: {dataset: ludb, on_seen_records: [default], qt_dataset: ptbdb}

  - stage: motion_artefacts
    parameters:
      dataset: mitdb
      noise: em
      snrs_db: [9, 5, 0, -6]
      detectors: [default, neurokit, pantompkins1985, sleepecg, zong2003, pyysing2018]

  - stage: device_validation
    title: A virtual wearable on real ECGs
    parameters:
      dataset: ptbdb
      reference_recorder: null  # the real records are the reference
      test_recorder:  # a virtual wearable, made from those records
        fs: 250
        bits: 12
        range_mv: 5
        highpass_hz: 0.05
        lowpass_hz: 100
        noise_mv: 0.005
        offset_s: 3.2
        drift_ppm: 300
      leads: [I, II, V2, V5]
      panels: 6

  - stage: device_validation
    name: chest_strap
    title: A real chest strap against lead II
    if_data: wearables/gudb  # docs/wearables.md says where to get it
    parameters: {database: gudb}

  - stage: device_validation
    name: simulator_signals
    title: Two virtual recorders on Daniel’s 51 simulated signals
    parameters:
      dataset: phantom_daniel
      # Like Daniel's two devices: 500 Hz, 10 and 16 bits, and clocks about 0.2 % apart.
      reference_recorder: {fs: 500, bits: 10, range_mv: 5, noise_mv: 0.005, drift_ppm: -50}
      test_recorder: {fs: 500, bits: 16, noise_mv: 0.005, offset_s: 0.1, drift_ppm: 1900}
      leads: [I, II, V1, V2, V3, V4, V5, V6]
      quality: none
      panels: 6

  - stage: measures
    parameters: {dataset: ptbdb, lead: II, pages: 2}

  - stage: vcg_templates
    # stdb has the range of heart rates but only two leads, so the loops and angles come from PTB.
    parameters: {dataset: [stdb, ptbdb], frank_dataset: ptbdb, rr_dataset: mitdb}

  - stage: qrs_loop
    parameters: {dataset: ptbdb}

  - stage: beat_model
    parameters: {dataset: ptbdb}
