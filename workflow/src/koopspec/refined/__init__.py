"""A sharper spectrum, from windowed averages along the learned step."""
