# `mkdocs build` writes the site to build/site, and `mkdocs serve` shows it. Both need the docs extra.
site_name: qmcpy-median
site_dir: build/site
strict: true
use_directory_urls: false  # So that the built pages also open from the disk, without search.

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # No request to a font server.
  features: [content.code.copy, navigation.sections]

not_in_nav: benchmarks/
extra_css: [site.css]
hooks: [tools/site_pages.py]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - examples.md
      - guarantee.md
      - moving-from-qmcpy.md
  - Tasks:
      - domains.md
      - distributions.md
      - probabilities.md
      - posteriors.md
      - tails.md
      - sensitivity.md
      - multilevel.md
      - planning.md
      - arrays.md
      - long-runs.md
      - choosing.md
  - Reference:
      - api.md
      - reference.md
      - results.md
      - guards.md
      - glossary.md
      - paper.md
      - checkpoint-format.md
      - development.md
