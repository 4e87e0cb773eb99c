"""What the count models share, in the order that data flows through it.

table        a history, read as counts by period and lag (`extent` picks its size)
latent       the log posterior of `negbin` and `nobbs`, stated with `families` and `priors`
survival     the log posterior of `hazard`, with the covariates of `reporting` and `day_types`
laplace      the latent values' posterior for given hyperparameters
integration  the hyperparameters' posterior
sampling     joint draws of both
posterior    the draws of `negbin` and `nobbs`, with the reports still to come
parameters   what was fitted, as frames
"""
