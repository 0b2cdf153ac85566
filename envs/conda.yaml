# Untested.
# conda env create -f envs/conda.yaml && conda activate delaywell
# pip install --no-deps --no-build-isolation -e .
name: delaywell
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - -r requirements.lock
