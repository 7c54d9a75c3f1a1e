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
            extensions: [docs/shared_paragraphs.py]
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
  - Guide:
      - guide/why.md
      - guide/workflow.md
      - guide/checks.md
      - guide/choosing.md
      - guide/files.md
      - guide/formats.md
      - guide/joining.md
      - guide/zeros.md
      - guide/clusters.md
      - guide/regression.md
      - guide/smooths.md
      - guide/changes.md
      - guide/priors.md
      - guide/own-models.md
      - guide/studies.md
      - guide/command-line.md
      - guide/datasets.md
      - guide/limits.md
      - guide/upgrading.md
  - Models:
      - models/index.md
      - models/flexible.md
      - models/free-clusters.md
      - models/lognormal.md
      - models/scaled.md
      - models/logistic-normal.md
      - models/hybrid.md
      - models/pairs.md
  - Validation:
      - validation/papers.md
      - validation/studies.md
      - validation/speed.md
  - Internals:
      - internals/numerics.md
      - internals/normalisers.md
      - internals/architecture.md
  - glossary.md
  - api.md
