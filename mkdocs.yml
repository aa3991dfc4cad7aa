site_name: greenfolio
theme:
  name: material
  font: false
  palette:
    primary: teal
nav:
  - index.md
  - tutorial.md
  - mandates.md
  - rules.md
  - funds-and-bonds.md
  - verdicts.md
  - goals.md
  - index-funds.md
  - risk-models.md
  - climate.md
  - few-names.md
  - trading.md
  - data.md
  - currencies.md
  - backtests.md
  - screening.md
  - explaining.md
  - disclosure.md
  - reports.md
  - command-line.md
  - method.md
  - study.md
  - performance.md
  - glossary.md
  - api.md
hooks:
  - docs/keywords.py
exclude_docs: |
  keywords.py
  __pycache__
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            heading_level: 3
            members_order: source
            filters: ["!^_"]
