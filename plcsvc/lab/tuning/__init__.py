"""From a test to a model, and from a model or a scenario to gains."""
