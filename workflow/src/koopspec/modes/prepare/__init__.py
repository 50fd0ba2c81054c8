"""From a record to a few standardised series, which are called channels.

`reduction` turns columns or cells into channels. `scaling` standardises them, on the time step that
`grids` finds and without the `outliers`. `samples` holds the result.
"""
