# The hooks run the tools that `make install` put in .venv, so they download nothing and agree with `make lint`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        types: [python]
        exclude: ^tests/
        pass_filenames: false
      - id: import-linter
        name: import-linter
        entry: .venv/bin/lint-imports
        language: system
        types: [python]
        exclude: ^tests/
        pass_filenames: false
      - id: no-recordings
        name: no recordings or run checkpoints
        entry: The repository holds no recording, SoundFont or run checkpoint. See docs/licences.md
        language: fail
        files: (?i)\.(wav|flac|mp3|ogg|aiff?|sf[23]|ckpt|pth?)$
        exclude: ^tests/released/
