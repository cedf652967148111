site_name: cpsolve
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
extra_css: [style.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - How-to guides:
      [problems.md, workflow.md, numpy.md, parameters.md, branches.md, steps.md, loops.md, mpec.md, from-scipy.md, from-path.md, failures.md, strategies.md]
  - Gallery:
      - examples/market.md
      - examples/trade.md
      - examples/power.md
      - examples/tolls.md
      - examples/river.md
      - examples/cars.md
      - examples/option.md
      - examples/chemistry.md
      - examples/bifurcation.md
      - examples/stack.md
      - examples/punch.md
  - Explanations: [success.md, methods.md, performance.md, architecture.md]
  - The papers:
      - papers.md
      - papers/path.md
      - papers/ferris-lucidi.md
      - papers/hybrid.md
      - papers/lp-newton.md
      - papers/games.md
  - Reference: [api.md, contributing.md]
