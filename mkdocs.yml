site_name: oq-ngmm
site_description: Non-ergodic ground-motion models for the OpenQuake engine
site_dir: build/site
strict: true
exclude_docs: |
  site/hooks.py
  __pycache__/
hooks: [docs/site/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # no request leaves the machine
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette: {primary: blue grey, accent: blue}
extra:
  generator: false
  polyfills: [site/iframe-worker.js]
extra_css: [site/manual.css]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api]
          options:
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false} # Unpack[] keywords
            members_order: source
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - choosing.md
      - data.md
      - glossary.md
  - Fit a model:
      - flatfiles.md
      - validation.md
      - models.md
      - full-model.md
      - design-earthquake.md
      - national-trees.md
      - Fourier terms: fourier.md
      - Bayesian fits: bayesian.md
      - Other models: other-models.md
  - A site's hazard:
      - site-studies.md
      - hazard-jobs.md
      - site-data.md
      - backbone-and-site.md
      - spectra.md
  - Maps, fields and losses:
      - openquake.md
      - correlation.md
      - Demo jobs: demo-jobs.md
  - Reference:
      - Exchange: exchange.md
      - The bundle: bundle.md
      - python.md
      - API:
          - api/oq_ngmm.md
          - api/oq_ngmm.fitting.md
          - api/oq_ngmm.report.md
          - api/oq_ngmm.correlation.md
          - api/oq_ngmm.fitting.correlation.md
      - references.md
      - Upgrading: upgrading.md
  - Verification:
      - Tests: verification/README.md
      - The full model: verification/full-model.md
      - The design earthquake: verification/design-earthquake.md
      - Whole spectra: verification/spectra.md
      - The site's own data: verification/site-data.md
      - Fourier terms: verification/fourier.md
      - Speed and memory: verification/speed.md
      - Large flatfiles: verification/national.md
      - Known truth: verification/bayesian.md
      - Other models: verification/other-models.md
      - Correlation: verification/correlation.md
  - Developers:
      - contributing.md
      - architecture.md
