"""A discrete-time hazard model of reporting (Höhle and an der Heiden 2014; Günther et al. 2021).

model     the equations, priors and options
fitted    the posterior: the reports still to come, the effects and the median delay
"""

from nowcasters.models.hazard.model import Hazard

__all__ = ["Hazard"]
