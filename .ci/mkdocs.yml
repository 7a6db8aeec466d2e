# From the top of the clone: mkdocs serve -f .ci/mkdocs.yml
site_name: napari-gml
docs_dir: ../docs
site_dir: ../.site
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another site
  navigation_depth: 2

validation:
  anchors: warn
  absolute_links: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

hooks:
  - site_nav.py # adds the pages that are not listed here, so a new page needs no entry
  - site_gallery.py # runs the examples, and shows their figures

nav:
  - Start:
      - index.md
      - install.md
      - planning.md
      - tutorial.md
      - example.md
      - gallery.md
      - upgrading.md
  - Your data:
      - movies.md
      - tables.md
      - rois.md
      - events.md
      - spikes.md
      - artefacts.md
  - Your results:
      - activity.md
      - modules.md
      - reading.md
      - checks.md
      - explore.md
      - batch.md
      - experiments.md
      - compare.md
      - export.md
      - troubleshooting.md
  - Without the window:
      - cli.md
      - folders.md
      - python.md
      - api.md
  - Reference:
      - glossary.md
      - method-traces.md
      - method-bursts.md
      - method-modules.md
      - method.md
      - method-spikes.md
      - method-comparisons.md
      - analysis-file.md
      - contributing.md
  - Benchmarks:
      - benchmarks.md
