"""The default model, in the order that data flows through it. docs/auto.md has the equations.

delay_prior       a wide family of delay distributions, for lags of which little has been seen
delays            how complete a value is: a chain ladder that forgets, and borrows from siblings
calendar_effects  weekdays and holidays, of the event and of the report
trend             a filter that follows the curve through the periods that are partly reported
outliers          doubt about a value far off that curve
suspects          gross values that the fit goes without
covariates        other signals, lined up with the target
blend             the chain ladder and the trend, combined by their variances
corrections       adjustments learnt from the blend's own earlier errors
explanation       what was found, in words and frames
"""

from nowcasters.models.auto.model import Auto

__all__ = ["Auto"]
