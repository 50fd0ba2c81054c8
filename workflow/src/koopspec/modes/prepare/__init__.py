"""From a record to a few standardised series."""
