site_name: apcopt
theme:
  name: material
  font: false  # plant networks are often closed
  palette: {primary: blue}
  features: [navigation.sections, content.code.copy]
extra: {polyfills: [theme/iframe-worker.js]}  # by this name, it replaces one from the internet
extra_css: [theme/tables.css]
plugins:
  - search
  - offline  # so that the built site opens, and searches, from a folder
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            docstring_options: {warn_missing_types: false}
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, {toc: {permalink: true}}]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Your own models: extending.md
  - Studies:
      - Limit audit: audit.md
      - The money against the plant: measured.md
      - The audit's results: audit-results.md
      - Why a target moved: explain.md
      - Targets: target.md
      - Gain conditioning: condition.md
      - Plant-test design: design.md
      - Model identification: identify.md
      - Operability: operability.md
      - Inventory MPC: inventory.md
  - A whole site:
      - Watching a site: watch.md
      - The store: store.md
  - Files:
      - Plant files: plant.md
      - Histories: files.md
      - What a history bears out: history.md
      - Live historians: live.md
      - Reports: reports.md
  - Solving:
      - Runner: runner.md
      - How it solves: how-it-solves.md
      - Solvers: solvers.md
      - Ipopt: ipopt.md
  - Project:
      - Benchmarks: benchmarks.md
      - Upgrading: upgrading.md
      - Architecture: architecture.md
      - Python reference: reference.md
