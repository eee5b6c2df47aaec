site_name: spartan
site_description: Spartan spatial random fields for xarray
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - tutorial.md
  - adaptation.md
  - ensembles.md
  - time.md
  - averages.md
  - co-kriging.md
  - conventions.md
  - method.md
  - paper.md
  - files.md
  - command.md
  - plots.md
  - coming-from.md
  - api.md
  - benchmarks.md
  - installing.md
  - architecture.md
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
