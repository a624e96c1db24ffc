title: DSSICNN by the rank of the phase-locking threshold, on 2a
paper: Dynamic graph based attention spectral network for motor imagery-brain computer interface
overrides: model=dssicnn dataset=bciciv2a
rows:
  50th: preprocess.graph_edges=50
  100th: preprocess.graph_edges=auto
  150th: preprocess.graph_edges=150
reference: 100th
published:
  50th: 76.39 ± 12.85
  100th: 80.09 ± 13.72
  150th: 77.12 ± 13.13
notes:
  - The paper does not say how its checkpoint was chosen. Here the choice is made on training trials alone.
