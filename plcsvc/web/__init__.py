"""The operator page, the JSON API, health and metrics."""
