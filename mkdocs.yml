site_name: episweep
site_description: Explore the parameter space of epidemic ODE models
strict: true
# So that the site also works from a folder, with no server.
use_directory_urls: false
hooks: [tests/manual/site_hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - toc:
      permalink: true
      # Headings get the anchors that they have on GitHub.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - gallery.md
      - recipes.md
  - Models:
      - models.md
      - sbml.md
  - Running:
      - sweeps.md
      - tables.md
      - outcomes.md
      - figures.md
      - clusters.md
  - Analysis:
      - thresholds.md
      - boundaries.md
      - sensitivity.md
      - findings.md
  - Reference:
      - api.md
      - reference.md
      - cube-format.md
  - Project:
      - performance.md
      - architecture.md
      - development.md
