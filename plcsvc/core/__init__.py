"""Words that every layer shares: tags, quality, durations, settings, errors. Pure."""
