# Another name for loso.
defaults:
  - loso
