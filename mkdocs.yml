site_name: plus_py
site_description: Exact lasso, MCP and SCAD solution paths
theme:
  name: material
  font: false # which would be fetched from the network
  palette:
    primary: blue grey
    accent: deep orange
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [manual.css]
validation:
  anchors: warn
nav:
  - Start here: index.md
  - Installing: install.md
  - A first analysis: tutorial.md
  - Guides:
      - Choosing lambda and gamma: choosing.md
      - Classification and counts: glm.md
      - Survival: survival.md
      - Categories, groups and several outputs: groups.md
      - Large models and sparse data: large.md
      - Inference: inference.md
      - Moving from R: from-r.md
  - Reference:
      - options.md
      - searches.md
      - conversions.md
      - saving.md
      - limits.md
      - api.md
      - glossary.md
      - citing.md
  - Evidence and internals:
      - benchmarks.md
      - reproduction.md
      - algorithm.md
      - development.md
hooks: [docs/hooks.py]
markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
exclude_docs: "*.py*"
