# Build with: rattler-build build --recipe conda --channel conda-forge --variant python=3.12
package:
  name: spartan-fields
  version: 0.3.0

source:
  path: ..

build:
  number: 0
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - spartan = spartan.cli:main

requirements:
  build:
    - ${{ compiler('c') }}
  host:
    - python
    - pip
    - setuptools >=77
    - cython >=3.1
  run:
    - python
    - numpy >=2.0
    - scipy >=1.13
    - xarray >=2025.1.2
    - dask-core >=2025.1
    - pandas >=2.2.2
    - threadpoolctl >=3.5
    - wrapt >=1.16
    - click >=8.2
    - rich >=13
    - matplotlib-base >=3.8.4
    - basemap-data >=2.0
    - netcdf4 >=1.7.1
    - charset-normalizer >=3.3
    - pint >=0.24.4

tests:
  - script:
      - spartan --version
      - spartan demo

about:
  summary: Spartan spatial random fields for xarray, with automatic fits, kriging and simulation
  license: BSD-3-Clause
  license_file: LICENSE
