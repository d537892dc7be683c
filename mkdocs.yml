site_name: aoi-gym
site_description: A Gymnasium environment and benchmark for age of information
use_directory_urls: false  # so that the site also works from a folder
strict: true
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
exclude_docs: |
  site_pages.py
  __pycache__/
hooks: [docs/site_pages.py]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, toc.integrate]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, toc: {permalink: true}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            heading_level: 3
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {warnings: false}
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Recipes: recipes.md
  - The model:
      - Environment: environment.md
      - Scenarios: scenarios.md
      - Features: features.md
      - Your own terminal: models.md
      - From a model to a table: own_model.md
      - Actions and energy: energy.md
      - Logs: logs.md
  - Policies:
      - Agents: agents.md
      - Learning: learning.md
      - Decentralized access: decentralized.md
      - Slotted random access: random-access.md
  - Measuring:
      - Evaluation: evaluation.md
      - Benchmarking a learner: benchmark.md
      - Exact results: exact.md
      - Sweeps: sweeps.md
  - Results:
      - Leaderboard: leaderboard.md
      - Full report: report.html
      - The paper: paper.md
      - Speed: speed.md
  - API reference: reference.md
