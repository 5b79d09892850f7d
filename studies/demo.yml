# Every stage, with no download: the phantom's simulated records, and two real ECGs that
# pydicom and SleepECG ship. Fewer leads and methods than the defaults keep it quick.
version: 1
title: "ECG workbench: a demonstration on simulated data"
author: ECG workbench
seed: 0

datasets:
  wearers:
    phantom:
      slow: {heart_rate: 58, duration: 130, fs: 125, seed: 1}
      calm: {heart_rate: 70, duration: 130, fs: 125, seed: 2}
      brisk: {heart_rate: 88, duration: 130, fs: 125, seed: 3}
  ectopic:
    phantom:
      ventricular: {heart_rate: 66, pvc_fraction: 0.04, duration: 130, fs: 250, muscle_snr_db: 25}
      mixed: {heart_rate: 80, pvc_fraction: 0.02, pac_fraction: 0.03, duration: 130, fs: 250}

stages:
  - stage: filter_selection
    parameters:
      dataset: phantom
      leads: [II, V2]
      lowpass_hz: [10, 20, 27, 35]
      orders: [1, 2, 10, 40]

  - stage: detector_scoring
    parameters: {dataset: phantom, extra_dataset: samples, snrs_db: [6], published: false}

  - stage: delineation_scoring
    parameters:
      dataset: phantom
      leads: [II, V2]
      delineators: [default, prominence]
      filter_stage: filter_selection

  - stage: motion_artefacts
    parameters: {snrs_db: [15, 9, 5, -6], movement_records: 1}

  - stage: device_validation
    title: Two virtual recorders on simulated signals
    parameters:
      dataset: phantom_daniel
      # Like Daniel's two devices: 500 Hz, 10 and 16 bits, and clocks about 0.2 % apart.
      reference_recorder: {fs: 500, bits: 10, range_mv: 5, noise_mv: 0.005, drift_ppm: -50}
      test_recorder: {fs: 500, bits: 16, noise_mv: 0.005, offset_s: 0.1, drift_ppm: 1900}
      leads: [II]
      quality: none
      panels: 6

  - stage: device_validation
    name: wristband
    title: A simulated optical wristband against an ECG
    parameters:
      dataset: wearers
      reference_recorder: null
      test_recorder: {device: wristband, offset_s: 4, dropout_s: 15}
      leads: [II]
      quality: none
      panels: 3

  - stage: measures
    parameters: {dataset: [wearers, ectopic], labels: false, lead: II, pages: 1}

  - stage: vcg_templates

  - stage: qrs_loop

  - stage: beat_model
    parameters: {dataset: phantom}
