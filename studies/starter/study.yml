# Run this with `ecglib run study.yml`. Paths start from this file's folder.
version: 1
title: My ECG study
author: Your name
seed: 0

# Built-in datasets need no entry: phantom and samples (offline), and mitdb, nstdb, ludb, qtdb,
# ptbdb and stdb (after `ecglib data fetch NAME`).
datasets:
  # mine: {path: recordings}                           # a folder of files that ecglib.read opens
  # bare: {path: logs, read: {fs: 250, units: mV}}     # files that state no rate or unit
  # few: {database: mitdb, records: [100, 103, 105]}

# These stages run your copies of the notebooks, so your edits reach the report. The parameters of
# each are in its cell tagged `parameters`.
stages:
  - name: detector_scoring
    notebook: notebooks/02_detector_scoring.ipynb
    parameters:
      dataset: phantom
      detectors: ["my_detector:detect", default, neurokit, sleepecg]

  # - name: device_validation
  #   notebook: notebooks/05_device_validation.ipynb
  #   parameters: {reference: clinical.edf, test: wearable.csv}

  # - {name: filter_selection, notebook: notebooks/01_filter_selection.ipynb}
  # - {name: delineation_scoring, notebook: notebooks/03_delineation_scoring.ipynb}
  # - {name: motion_artefacts, notebook: notebooks/04_motion_artefacts.ipynb}
  # - {name: measures, notebook: notebooks/11_measures.ipynb}
  # - {name: vcg_templates, notebook: notebooks/06_vcg_templates.ipynb}
  # - {name: qrs_loop, notebook: notebooks/07_qrs_loop.ipynb}
  # - {name: beat_model, notebook: notebooks/08_beat_model.ipynb}

# Your own text. A run reads these files and never writes to them.
report:
  sections:
    - discussion.md
  # introduction: introduction.md                     # these three replace the computed text
  # discussions: {detector_scoring: detectors.md}
  # conclusions: conclusions.md
  # bibliography: [my_references.bib]
