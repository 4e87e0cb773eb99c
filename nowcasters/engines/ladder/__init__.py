"""What `ChainLadder` and `Auto` share, in the order that data flows through it.

source        the series of a history, and which of their releases really took place
releases      those series as one array, by release and lag
completeness  from the steps between releases to the share reported
estimates     a model's nowcast at every release, and how wrong the earlier ones turned out
spread        the distribution of what is still to come, from those errors
sampling      joint draws, with the correlation of those errors

Every step works on all recent releases at once, so a model's earlier nowcasts come from the same
pass as today's.
"""
