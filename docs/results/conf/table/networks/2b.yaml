title: The papers' networks across sessions on 2b
overrides: dataset=bciciv2b
rows:
  DPMS-Net: model=dpmsnet
  DSSICNN: model=dssicnn
  ST-GF: model=stgf train.max_epochs=80
  MFF-DANet: model=mffdanet train.max_epochs=10 model.hold_self_loops=false
scores: [subjects, accuracy, f1, p]
reference: DPMS-Net
test: paired_t
stars: [0.05, 0.01, 0.001]
notes:
  - Each network has its own preprocessing and recipe. Of the four papers, only DPMS-Net's uses 2b.
  - >-
    ST-GF has 80 epochs and MFF-DANet 10, where their papers have 2000 and 800. Both numbers come from
    validation curves on sessions 1 to 3. MFF-DANet is scored per trial.
