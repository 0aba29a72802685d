site_name: episweep
site_description: Explore the parameter space of epidemic ODE models
strict: true
# So that the site also works from a folder, with no server and no network.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
markdown_extensions:
  - codehilite: { guess_lang: false, noclasses: true }
  - toc: { permalink: true }
# They make the front page, the menu and the reference.
hooks: [tests/manual/site_hooks.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
