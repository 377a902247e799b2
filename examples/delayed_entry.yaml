aims: Are the estimates right when first gaps are entered late, and how wrong are they if that is ignored?
censoring: paper40
scenario:
  m: 600
  theta: 1.0
  generator: delayed_entry.py:recruited_late
  parameters: {latest: 180}
grid:
  time_unit: [null, 7]
methods:
  - {name: With entry, callable: "delayed_entry.py:fit", options: {entry: entry}}
  - {name: Entry ignored, callable: "delayed_entry.py:fit", options: {entry: null}}
replications: 500
