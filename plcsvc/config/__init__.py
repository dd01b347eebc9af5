"""Users' files, read into validated models or refused with a remedy."""
