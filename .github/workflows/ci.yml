name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  run:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # pip installs from the checkout as a git URL
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run
