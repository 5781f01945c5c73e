site_name: simresid
site_description: Residual diagnostics for probit, Tobit and other latent-variable regressions
strict: true
use_directory_urls: false
extra_css: [site.css]
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
      pygments_style: friendly
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            extensions: [simresid_site.CompletedDocstrings]  # in docs/site.py
            heading_level: 2
            inherited_members: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Tutorial: first-diagnosis.md
  - How to:
      - how-to/your-data.md
      - focus.md
      - how-to/an-experiment.md
      - how-to/another-package.md
      - how-to/a-suspicion.md
      - how-to/corrected-tests.md
      - how-to/panels.md
      - how-to/a-paper.md
      - any-model.md
  - gallery/README.md
  - Reference:
      - fitting.md
      - errors.md
      - models.md
      - counts.md
      - mean-models.md
      - more-equations.md
      - samples.md
      - endogeneity.md
      - systems.md
      - effects.md
      - checks.md
      - causes.md
      - charts.md
      - formulas.md
      - data.md
      - command-line.md
      - coming-from.md
      - extending.md
      - upgrading.md
  - API:
      - Overview: api.md
      - api/functions.md
      - api/results.md
      - api/plot.md
      - api/tables.md
      - api/extend.md
  - Background:
      - glossary.md
      - methods.md
      - calibration.md
      - performance.md
      - bibliography.md
  - Development:
      - architecture.md
      - contributing.md
