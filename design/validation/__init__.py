"""Judging a model and its loop against the log, for either kind of feedback: error, fit and margins."""
