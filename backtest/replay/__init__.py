"""Making every model's nowcast at every version: plan, batches, executors and cache."""
