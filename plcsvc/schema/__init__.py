"""JSON Schemas of the files that users write, with which editors complete and check keys."""
