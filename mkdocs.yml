site_name: hpcgsm
site_dir: build/site
strict: true
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Guide:
      - Installing: installing.md
      - Tutorial: tutorial.md
      - Your data: data.md
      - Choosing a model: choosing.md
      - Running a fit: running.md
      - The report: report.md
      - Return levels and other answers: answers.md
      - How far to trust them: intervals.md
      - Maps: maps.md
      - Storms that last for days: storms.md
      - A changing climate: climate.md
      - Clusters: clusters.md
      - Glossary: glossary.md
  - Reference:
      - Commands: commands.md
      - Configuration: configuration.md
      - Files: files.md
      - Python: python.md
      - Limits, and how to cite: limits.md
  - Methods:
      - Models: models.md
      - Margins: margins.md
      - The answers: methods.md
      - The sampler: sampler.md
      - Its algebras: algebras.md
      - Likelihood estimators: estimators.md
      - Validation: validation.md
      - Real data: results.md
      - Performance: performance.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Terms of the code: terms.md
