site_name: dconsensus
site_description: Consensus clustering, from a laptop to a billion items on Dask
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
plugins: [search]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true, toc_depth: 2}}]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
nav:
  - index.md
  - tutorial.md
  - Guide: [inputs.md, methods.md, results.md, recipes.md, linkage.md, scaling.md, deployment.md]
  - Reference: [commands.md, api.md, formats.md]
  - Background: [benchmarks.md, paper.md, architecture.md]
