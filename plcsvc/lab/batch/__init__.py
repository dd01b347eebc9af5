"""Two ways to a batch model: from a plant model, or from logged batches."""
