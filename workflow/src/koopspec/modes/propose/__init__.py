"""Where a cycle may be. Nothing here decides that it is one."""
