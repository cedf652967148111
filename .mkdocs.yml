site_name: cpsolve
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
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
  - problems.md
  - methods.md
  - workflow.md
  - loops.md
  - from-scipy.md
  - from-path.md
  - failures.md
  - Examples: [examples/market.md, examples/river.md, examples/option.md]
  - strategies.md
  - architecture.md
  - performance.md
  - papers.md
  - api.md
