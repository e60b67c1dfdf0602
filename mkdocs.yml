site_name: plus_py
theme: readthedocs
validation:
  anchors: warn
nav:
  - Tutorial: index.md
  - choosing.md
  - options.md
  - glm.md
  - from-r.md
  - conversions.md
  - saving.md
  - limits.md
  - algorithm.md
  - reproduction.md
  - benchmarks.md
  - api.md
  - development.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
exclude_docs: "*.py*"
