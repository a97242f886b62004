site_name: jaxnet
site_description: Find anomalous traffic in a network from its totals.
site_dir: build/site
use_directory_urls: false  # so that the built pages also open straight from the disk

nav:
  - What jaxnet does: index.md
  - A worked example: example.md
  - Guides:
      - Reading your data: inputs.md
      - Formats:
          - Tables: formats/tables.md
          - Flow logs: formats/flows.md
          - Trips: formats/trips.md
          - Totals and counters: formats/counters.md
      - Prometheus: prometheus.md
      - Monitoring: monitoring.md
      - Running unattended: operating.md
      - Using Python: python.md
      - Pure JAX functions: functional.md
  - Choosing:
      - Baseline, test and method: choosing.md
      - What totals cannot reveal: limits.md
  - Reference:
      - Command line: reference/command-line.md
      - Python: reference/python.md
      - Glossary: glossary.md
  - Background:
      - The mathematics: mathematics.md
      - Reproducing the paper: paper.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Citing: citing.md

theme:
  name: material
  font: false  # the default fonts would be fetched from the network
  features: [navigation.sections, navigation.footer, content.code.copy]

# Under --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks:
  - docs/flag_tables.py
exclude_docs: |
  *.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            # What the reference lists is promised, so each entry names its members.
            members: false
            show_docstring_attributes: false
            extensions: [docs/attribute_docs.py]
            inherited_members: true
            show_if_no_docstring: true
            heading_level: 3
            show_root_heading: true
            separate_signature: true
            show_attribute_values: false
            show_labels: false
            show_bases: false
            show_source: false
