site_name: coat_sklearn
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
extra_css: [tables.css]
nav:
  - index.md
  - wearable-tutorial.md
  - tutorial.md
  - bland-altman.md
  - cautions.md
  - assessment.md
  - regression.md
  - pipelines.md
  - estimators.md
  - repeated.md
  - conditions.md
  - plots.md
  - command.md
  - file-formats.md
  - stored-trees.md
  - methods.md
  - from-r.md
  - simulation.md
  - benchmarks.md
  - api.md
  - contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [docs/live_docstrings.py]
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
