"""How jobs are launched and cached, and how runs keep out of each other's way."""
