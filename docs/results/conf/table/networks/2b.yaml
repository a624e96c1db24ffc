title: The papers' networks across sessions on 2b
overrides: dataset=bciciv2b
rows:
  DPMS-Net: model=dpmsnet
  DSSICNN: model=dssicnn
scores: [subjects, accuracy, f1, p]
reference: DPMS-Net
test: paired_t
stars: [0.05, 0.01, 0.001]
notes:
  - Each network has its own preprocessing and recipe. DSSICNN's paper does not use 2b.
