# The locked versions, in a conda environment. From the top of the checkout:
#   micromamba create -f envs/conda.yaml && micromamba activate delaywell
#   pip install --no-deps --no-build-isolation --editable .
name: delaywell
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.lock
