# Synthetic: three simulated controllers, with three days of history each. Nothing adds to those
# files, so half an hour after they were written the controllers are shown as stale.
format: 1
kind: site
name: Example refinery
store: site.sqlite
out: pages
every: 5min
period: 1d                          # what the pages cover; a week, if left out
alert: {above: 100, for: 30min}     # money per hour
# notify: ["json://127.0.0.1:8000/hook", "${APCOPT_MAIL}"]
controllers:
  - {plant: fcc/plant.yaml, alert: {above: 200}}
  - crude/plant.yaml
  - splitter/plant.yaml
