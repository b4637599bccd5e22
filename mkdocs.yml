site_name: hpcheat
site_description: Full counting statistics of heat in open quantum systems
use_directory_urls: false  # so that the pages open from a folder, without a server
exclude_docs: "*.py"
hooks: [docs/equations.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_root_full_path: false, heading_level: 3, show_source: false, merge_init_into_class: false}
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
nav:
  - Overview: index.md
  - Guides: [tutorial.md, machines.md, leads.md, demons.md, chains.md, maps.md, fluctuations.md, optimising.md, spectra.md, python.md, cluster.md, troubleshooting.md, examples.md]
  - Reference: [input.md, results.md, api.md, files.md, accuracy.md, performance.md, paper.md]
  - Internals: [method.md, architecture.md]
