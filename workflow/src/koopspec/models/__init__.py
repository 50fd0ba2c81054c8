"""`fit` and `Model`, with their judgement and their forecasts in a folder each."""
