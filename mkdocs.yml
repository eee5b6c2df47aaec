site_name: spartan
site_description: Spartan spatial random fields for xarray
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start:
      - index.md
      - installing.md
      - tutorial.md
      - coming-from.md
      - upgrading.md
  - Gallery:
      - gallery/index.md
      - gallery/rain.md
      - gallery/outages.md
      - gallery/clouds.md
      - gallery/tracks.md
      - gallery/survey.md
      - gallery/co-kriging.md
      - gallery/background.md
      - gallery/domains.md
      - gallery/regions.md
      - gallery/cluster.md
  - Topics:
      - adaptation.md
      - time.md
      - co-kriging.md
      - backgrounds.md
      - domains.md
      - averages.md
      - ensembles.md
  - Reference:
      - conventions.md
      - files.md
      - command.md
      - plots.md
      - api.md
  - Background:
      - method.md
      - paper.md
      - benchmarks.md
      - architecture.md
      - references.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [.ci/runtime_help.py]
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
validation:
  anchors: warn
  omitted_files: warn
