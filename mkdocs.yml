site_name: sg-normals
site_dir: build/manual
# The built pages then also open from a folder, without a server.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_if_no_docstring: false
nav:
  - Contents: README.md
  - Tutorials:
      - Python and the command: tutorials/python.md
      - Open3D: tutorials/open3d.md
      - Blender: tutorials/blender.md
  - Guides:
      - Python: python.md
      - Surveys: surveys.md
      - Troubleshooting: troubleshooting.md
  - Reference:
      - API: api.md
      - Command line: command-line.md
      - Open3D plugin: open3d.md
      - Blender extension: blender.md
      - Conventions and formats: conventions.md
      - Limits: limits.md
  - Background:
      - Method: method.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
