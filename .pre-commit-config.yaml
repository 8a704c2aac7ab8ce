# The quick checks of .ci/run. They use the tools of the active environment: pip install ".[lint]"
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff check, entry: ruff check, language: system, types: [python]}
      - {id: format, name: ruff format, entry: ruff format --check, language: system, types: [python]}
      - {id: mypy, name: mypy, entry: mypy, language: system, types: [python], pass_filenames: false}
      - {id: layers, name: import layers, entry: lint-imports, language: system, types: [python], pass_filenames: false}
