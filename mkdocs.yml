site_name: pymc-simplex
site_description: Bayesian analysis of compositional data
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
hooks:
  - docs/reference.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            filters: ["!^_"]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Using it:
      - files.md
      - formats.md
      - joining.md
      - zeros.md
      - workflow.md
      - priors.md
      - regression.md
      - changes.md
      - own-models.md
      - studies.md
      - command-line.md
      - datasets.md
  - Models:
      - distributions.md
      - scaled.md
      - logistic-normal.md
      - hybrid.md
      - pairs.md
  - Background:
      - numerics.md
      - differences.md
      - performance.md
      - architecture.md
  - api.md
