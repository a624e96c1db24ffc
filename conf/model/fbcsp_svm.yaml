# @package _global_
# Filter-bank common spatial patterns with a support vector machine.
model:
  name: fbcsp_svm
  _target_: mibci.models.classical.csp.FBCSPSVM
  n_pairs: 2  # CSP pairs per band and class, at most half the rank.
  n_selected: 4  # Features kept per class, before their partners are added.
  # `false` takes plain variances in place of shares, as data of rank 1 do. Shares ignore a session's overall
  # power, but with three channels they leave one degree of freedom per band.
  normalise: true
  shrinkage: 0.01  # Of each covariance [towards the identity](#classical-decoders).
  c: 1.0  # scikit-learn's `C`. Smaller values regularise more.
preprocess:
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]

# Source: doi:10.3389/fnins.2012.00039, whose [scores are not
#   comparable](docs/models.md#fbcsp-against-the-competitions-entry).
# Features: For each band, and each class against the rest, the logarithm of each CSP filter's share of the
#   pairs' variance. Those with most mutual information are kept, with their partners.
# Classifier: An RBF machine per class on standardised features. Probabilities come from Platt's sigmoid,
#   fitted on up to five folds of the training trials.
#
# Topic | The competition's entry | Here
# Bands, CSP | Nine causal Chebyshev II bands; one pair on 2b and two on 2a; shares of variance | The same,
#   with shrinkage
# Window | Trained on 0.5 to 2.5 s after the cue, then slid over the test trial | The whole trial; 0.5 to 4 s
#   in DPMS-Net's Table IV
# Features | Rough-set reduction on 2b. The best four by mutual information (MIBIF) gave a kappa of 0.585 |
#   MIBIF, with a nearest-neighbour estimate of the information
# Classifier | Naive Bayes with Parzen windows | RBF machine
# Training sessions | Chosen per subject: the third alone for subjects 4 to 9, and the first and third for
#   subject 1 | All three
# Score | **The best time point of each subject's test trials**, without those marked as artefacts | One
#   answer per trial, on all trials
