site_name: sabba
site_description: Multi-objective optimization of simulators with tunable fidelity, with error bars
use_directory_urls: false  # So that site/index.html opens without a server.
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/outside_links.py]
watch: [sabba, fidelity, surrogates]

nav:
  - Start:
      - Overview: index.md
      - A stochastic simulation: tutorial-simulation.md
      - A dear solver on a budget: tutorial-solver.md
      - An external program: tutorial-program.md
      - Examples: repository/examples/README.md
  - Stating a problem:
      - Wrapping a simulator: providers.md
      - Choices, names and earlier data: problems.md
      - Constraints: constraints.md
      - Cheap and dear models: fidelity.md
      - Common random numbers: common-random-numbers.md
  - Running it:
      - Tolerances and budgets: tolerances.md
      - The promise: promise.md
      - Reading a result: results.md
      - Long runs: long-runs.md
      - The command line: command-line.md
  - Other methods:
      - Strategies and comparisons: comparing.md
      - Exact fronts: exact-fronts.md
      - Knees and sub-fronts: knees.md
  - Reference:
      - Interface: reference.md
      - The run file: run-file.md
      - Methods: methods.md
      - Architecture: architecture.md
      - Contributing: repository/CONTRIBUTING.md
  - Measured figures:
      - Benchmarks: benchmarks.md
      - Provider bounds: provider-bounds.md
      - SABBa beside its paper: sabba-figures.md
      - ROBBO and BRS beside their papers: robbo-brs-figures.md

not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [fidelity]
            docstring_style: google
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            heading_level: 3
            members: false  # docs/reference.md names each one.
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            show_symbol_type_toc: true
