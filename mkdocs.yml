site_name: rank-sweep
strict: true
site_dir: build/site
use_directory_urls: false
hooks: [tools/site_pages.py]  # adds index.md, contributing.md and reference.md

theme:
  name: material
  font: false  # so that a page fetches nothing
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }  # Spec has fields; a test checks them
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - clusters.md
      - notebooks.md
      - resume.md
      - errors.md
      - studies.md
      - own-step.md
      - schemes.md
      - sharing.md
      - upgrading.md
  - Recipes:
      - recipes/weak-order.md
      - recipes/choose-a-grid.md
      - recipes/own-flux-and-data.md
      - recipes/sine.md
      - recipes/walls.md
      - recipes/vanishing-viscosity.md
      - recipes/atlas.md
  - Reference:
      - sweep-files.md
      - data-files.md
      - interface.md
      - reference.md
      - variables.md
      - workers.md
      - store.md
  - Methods:
      - method.md
      - reference-solutions.md
      - intervals.md
      - control.md
      - paper.md
      - orders.md
      - performance.md
  - Development:
      - contributing.md
