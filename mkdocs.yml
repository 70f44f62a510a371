site_name: sfp
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # so that the pages fetch nothing
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Shared options join a signature when its function is defined.
            force_inspection: true
            extensions: [docs/hooks.py]
            group_by_category: false
            docstring_options: { warnings: false }
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]

nav:
  - index.md
  - tutorial.md
  - Solving:
      - solver.md
      - sets.md
      - matrices.md
      - linear-systems.md
      - least-squares.md
  - Papers:
      - methods.md
      - row-action.md
      - experiments.md
      - formulas.md
      - image-experiments.md
  - Images:
      - reconstruct.md
      - ct.md
      - alignment.md
      - cone.md
      - projector.md
      - scale.md
      - imaging.md
      - deblurring.md
      - mri.md
      - noise.md
      - patches.md
      - gallery.md
  - Reference:
      - reference.md
      - examples.md
      - formats.md
      - waiting.md
      - speed.md
      - development.md
      - licence.md
