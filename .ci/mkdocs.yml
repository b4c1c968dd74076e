site_name: fextend
site_description: Find all the solutions of a nonlinear boundary value problem.
docs_dir: ../docs
site_dir: ../site

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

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

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Guide:
      - tutorial.md
      - problems.md
      - search.md
      - proofs.md
      - results.md
      - spectra.md
      - families.md
      - studies.md
      - orbits.md
      - convergence.md
      - parallel.md
      - from-solve-bvp.md
      - troubleshooting.md
      - core.md
  - Background:
      - method.md
      - reproduction.md
      - benchmarks.md
  - Reference:
      - api.md
      - contributing.md
