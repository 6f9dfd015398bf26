# The manual as a site. `make docs` builds it into site/ with Zensical.
site_name: ewnn
site_description: Early warning of banking crises and bank failures
use_directory_urls: false
theme:
  font: false # no request to a font server
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]
nav:
  - index.md
  - First steps:
      - install.md
      - first-steps.md
      - gallery.md
  - Guides:
      - briefing.md
      - world.md
      - own-country.md
      - banks.md
      - supervision.md
      - quarterly.md
      - no-failures.md
      - quantiles.md
      - what-if.md
      - stress-tests.md
      - own-data.md
      - own-models.md
      - python.md
      - scikit-learn.md
      - sweeps.md
      - buffer.md
      - interbank.md
  - Methods:
      - data.md
      - models.md
      - networks.md
      - validation.md
      - results.md
  - replications.md
  - Reference:
      - reference.md
      - files.md
      - downloads.md
      - glossary.md
      - benchmarks.md
      - architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            heading_level: 3
            members: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - scripts.mathml:MathML
