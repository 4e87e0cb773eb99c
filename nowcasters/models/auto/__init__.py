"""The default model, in the order that data flows through it.

one_offs     revisions that will not recur, taken out of the earlier releases
delays       how complete a value is: a chain ladder that forgets, and knows the weekday
trend        a filter that follows the curve through the periods that are only partly reported
covariates   other signals, lined up with the target
blend        the value so far and the curve, each trusted as far as it deserves
corrections  adjustments learnt from the blend's own earlier errors
explanation  what was found, in words and frames
"""

from nowcasters.models.auto.model import Auto

__all__ = ["Auto"]
