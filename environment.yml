# The same pins as `make setup`. Create it from the repository's root.
name: snl-bcd
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
