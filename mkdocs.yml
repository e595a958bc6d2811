site_name: GraphC pipeline
site_description: Cluster huge signed graphs, such as star ratings and trust votes
strict: true
theme:
  name: readthedocs
  highlightjs: false # It would be loaded from another site.
markdown_extensions:
  - toc: {permalink: true}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - How to:
      - how-to/goals.md
      - how-to/read-data.md
      - how-to/check-a-result.md
      - how-to/match-records.md
      - how-to/nightly.md
      - how-to/python.md
      - how-to/huge-graphs.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/inputs.md
      - reference/results.md
      - reference/nights.md
      - reference/running.md
      - reference/format.md
  - Explanation:
      - method.md
      - quality.md
      - performance.md
      - paper.md
      - architecture.md
  - upgrading.md
