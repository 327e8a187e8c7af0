site_name: lijax
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [tools/site.py]
extra_css: [style.css]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # which would come from the network
  palette: {primary: blue grey, accent: indigo}
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - glossary.md
  - Jobs:
      [calibration.md, risk.md, options.md, batch.md, bespoke.md, single-names.md, reports.md,
       extending.md]
  - Models:
      [models.md, local-intensity.md, affine.md, moving-spreads.md, market-models.md, copula.md]
  - Notebooks:
      - notebooks/1-surface.md
      - notebooks/2-hawkes.md
      - notebooks/3-hedging.md
      - notebooks/4-options.md
      - notebooks/5-bespoke.md
      - notebooks/6-estimation.md
      - notebooks/7-papers.md
  - Reference:
      - command-line.md
      - files.md
      - examples.md
      - conventions.md
      - solvers.md
      - papers.md
      - performance.md
      - architecture.md
      - contributing.md
      - changelog.md
