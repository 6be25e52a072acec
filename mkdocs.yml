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
  - Getting started:
      - Overview: index.md
      - wearable-tutorial.md
      - A real study in Python: tutorial.md
      - from-r.md
  - Guides:
      - analyse.md
      - bland-altman.md
      - verdict.md
      - Strata: strata.md
      - cautions.md
      - repeated.md
      - Regression limits: regression.md
      - Deming and Passing-Bablok: method-regression.md
      - Sample size: sample-size.md
      - plots.md
      - estimators.md
      - misses.md
      - assessment.md
      - Conditions and devices: conditions.md
      - new-files.md
      - pipelines.md
      - simulation.md
  - Reference:
      - command.md
      - file-formats.md
      - stored-trees.md
      - methods.md
      - api.md
      - contributing.md
  - Evidence:
      - evidence/index.md
      - evidence/bland-altman.md
      - evidence/verdict.md
      - evidence/measures.md
      - evidence/strata.md
      - Cautions: evidence/cautions.md
      - evidence/repeated.md
      - Regression limits: evidence/regression-limits.md
      - Method regression and sample size: evidence/method-regression.md
      - The paper's study: evidence/paper.md
      - evidence/estimators.md
      - The tree on the misses: evidence/misses.md
      - evidence/assessment.md
      - evidence/conditions.md
      - evidence/speed.md
      - evidence/reading.md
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
