# `make docs`. The site mirrors the repository, so each page is kept once and its links work in both: see manual/pages.py.
site_name: timbrezoo
site_description: A model zoo and benchmark for musical timbre transfer
copyright: The timbrezoo contributors. MIT licence.
site_dir: build/manual
use_directory_urls: false # so that the site also opens from disk, though its search needs a server
hooks: [manual/pages.py, manual/reference.py]
extra_css: [manual/extra.css]

theme:
  name: material
  font: false # it would be loaded from the network
  icon: {logo: material/waveform}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.top, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey, accent: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey, accent: indigo}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            preload_modules: [benchmarks, checkpoints, datamodules, timbrekit, zoo]
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

# A method's page and its weights' cards join "Methods" by themselves.
nav:
  - Home: README.md
  - Start:
      - docs/first-run.md
      - docs/methods.md
      - docs/commands.md
      - docs/python.md
      - docs/formats.md
      - docs/transcription.md
      - docs/cqt.md
  - Results:
      - Leaderboard: leaderboard/index.html
      - All tables: benchmarks/results/leaderboard.md
      - docs/claims.md
      - docs/speed.md
      - docs/citing.md
  - Methods: []
  - Benchmark:
      - docs/suites.md
      - docs/metrics.md
      - docs/judges.md
      - docs/results.md
      - docs/leaderboard.md
      - docs/listening.md
      - docs/entering.md
  - Train:
      - docs/training.md
      - docs/corpora.md
      - docs/data.md
      - docs/recorded-notes.md
      - docs/scaling.md
      - docs/importing.md
      - docs/adding-a-method.md
  - Reference:
      - Commands and flags: reference/commands.md
      - Python interface: reference/python.md
      - Models and data: reference/models.md
      - docs/architecture.md
      - docs/glossary.md
      - docs/limits.md
      - docs/licences.md
      - CHANGELOG.md
      - CONTRIBUTING.md
