site_name: xgyrator
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Getting started: index.md
  - Guide:
      - coordinates.md
      - methods.md
      - sampling.md
      - files.md
      - jobs.md
      - clusters.md
      - applications.md
  - Reference:
      - api.md
      - commands.md
      - formats.md
      - limits.md
      - performance.md
      - paper.md
  - architecture.md
