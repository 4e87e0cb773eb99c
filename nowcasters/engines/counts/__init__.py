"""What the count models share, in the order that data flows through it.

table        a history, read as counts by period and lag (`extent` picks its size)
latent       the latent Gaussian model, stated with `families` and `priors`
laplace      its posterior for given hyperparameters
integration  the hyperparameters' posterior
posterior    draws of the latent values, and of the reports still to come
parameters   what was fitted, as frames
"""
