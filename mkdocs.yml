# `mkdocs build` writes the manual to site/, which opens from the disk and fetches nothing. A warning is an error.
site_name: pointsim
site_description: Simulate point processes and stochastic populations, and compare the algorithms that do it.
strict: true
exclude_docs: tools/
watch: [pointsim]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/chart-timeline-variant
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      primary: blue grey
      toggle: {icon: material/weather-night, name: Dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: {icon: material/weather-sunny, name: Light colours}
extra_css: [assets/manual.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]  # under this name, the offline plugin loads no remote one

hooks: [docs/tools/hooks.py]
plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/tools/docstrings.py]
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            members_order: source
            separate_signature: true
            show_signature_annotations: false
            show_bases: true
            show_overloads: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            line_length: 90

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-steps.md
      - tutorials/benchmark.md
      - tutorials/validate.md
      - tutorials/plugin.md
  - How-to guides:
      - how-to/choosing.md
      - Write a model:
          - how-to/reactions.md
          - how-to/delays.md
          - how-to/hawkes.md
          - how-to/populations.md
          - how-to/branching.md
          - how-to/sbml.md
      - Run it:
          - how-to/ensembles.md
          - how-to/resuming.md
      - Judge it:
          - how-to/comparing.md
          - how-to/studies.md
          - how-to/validation.md
          - how-to/events.md
      - Beyond:
          - how-to/extending.md
          - how-to/equivalents.md
  - Explanation:
      - The samplers:
          - explanation/ssa.md
          - explanation/thinning.md
          - explanation/coevolve.md
          - explanation/chv.md
          - explanation/leaping.md
          - explanation/moran.md
      - The evidence:
          - explanation/verdicts.md
          - explanation/performance.md
          - explanation/reproductions.md
      - The code:
          - explanation/architecture.md
  - Reference:
      - Models:
          - reference/models.md
          - reference/gallery.md
          - reference/files.md
          - reference/sbml.md
      - Running:
          - reference/samplers.md
          - reference/results.md
          - reference/command-line.md
      - Python:
          - reference/api/pointsim.md
          - reference/api/pointsim.branching.md
          - reference/api/pointsim.demography.md
          - reference/api/pointsim.plotting.md
      - Plugins:
          - reference/contract.md
          - reference/api/pointsim.sdk.md
          - reference/api/pointsim.sdk.linear.md
          - reference/api/pointsim.sdk.ode.md
          - reference/api/pointsim.sdk.pairs.md
          - reference/api/pointsim.sdk.particles.md
          - reference/api/pointsim.sdk.reactions.md
          - reference/api/pointsim.sdk.reading.md
          - reference/api/pointsim.testing.md
          - reference/api/pointsim.commands.md
