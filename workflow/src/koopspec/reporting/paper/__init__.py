"""What the paper says and reports, and how a run bears on each."""
