site_name: Hertzguard
site_dir: build/site
# Pages are files, so the site can be read from a folder, with no server.
use_directory_urls: false
strict: true
exclude_docs: /generate/
extra_css: [site.css]
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - How to:
      - how-to/psse-case.md
      - how-to/own-fmu.md
      - how-to/size-a-battery.md
      - how-to/notebooks.md
      - how-to/add-a-device.md
  - Explanation:
      - explanation/paper.md
      - explanation/design.md
      - explanation/safety.md
      - explanation/proof.md
      - explanation/glossary.md
  - Reference:
      - reference/commands.md
      - Results: reference/results.md
      - reference/cases.md
      - reference/keys.md
      - reference/networks.md
      - reference/devices.md
      - reference/device-library.md
      - reference/importing.md
      - reference/profiles.md
      - reference/criteria.md
      - reference/validate.md
      - reference/campaign.md
      - reference/sizing.md
      - reference/fmu.md
      - reference/toolchains.md
      - reference/python.md
      - Python API: reference/api.md
      - reference/benchmarks.md
