site_name: streamsketch
use_directory_urls: false # so that site/index.html works without a server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/reference/hooks.py]
watch: [streamsketch, examples]

theme:
  name: material
  font: false # the theme's fonts would come from the network
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

validation:
  anchors: warn

# The hooks add any page that is not listed here, and then the reference.
nav:
  - index.md
  - tutorial.md
  - Sketches:
      - sketches.md
      - connectivity.md
      - watch.md
      - cuts.md
      - sparsifier.md
      - spanners.md
      - keys.md
      - points.md
      - matrices.md
      - protocols.md
  - Running:
      - cli.md
      - python.md
      - files.md
      - formats.md
      - time.md
      - modes.md
      - change-capture.md
      - diff.md
      - kafka.md
      - avro.md
      - checkpoints.md
      - serve.md
      - cluster.md
      - deployment.md
      - sources.md
  - Internals:
      - architecture.md
      - format.md
      - benchmarks.md
      - development.md
