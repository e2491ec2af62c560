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
  - notebooks.md
  - Recipes:
      - recipes/weak-order.md
      - recipes/choose-a-grid.md
      - recipes/own-flux-and-data.md
      - recipes/sine.md
      - recipes/walls.md
      - recipes/atlas.md
      - recipes/vanishing-viscosity.md
      - recipes/slurm.md
  - Setting up a sweep:
      - sweep-files.md
      - studies.md
      - data-files.md
      - schemes.md
      - own-step.md
      - clusters.md
  - Results:
      - errors.md
      - control.md
      - sharing.md
      - store.md
  - Method and evidence:
      - method.md
      - paper.md
      - orders.md
      - performance.md
  - Reference:
      - interface.md
      - reference.md
      - contributing.md
